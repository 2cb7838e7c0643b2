import ast
import io
import warnings

import openpyxl
import pytest

import lfi


@pytest.fixture
def read(tmp_path):
    """Saves the content and reads it. With ``said``, a warning must hold those words."""

    def read(content, name="data.csv", said=None, **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if said is None:
            return lfi.read_table(path, **options)
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = lfi.read_table(path, **options)
        assert any(said in str(warning.message) for warning in caught)
        return table

    return read


@pytest.fixture
def plain():
    """A table as lists, with dates as text and None for a gap."""

    def plain(table):
        dates = {n: c.dt.strftime("%Y-%m-%d") for n, c in table.items() if c.dtype.kind == "M"}
        table = table.assign(**dates).astype(object)
        return table.where(table.notna(), None).to_dict("list")

    return plain


@pytest.fixture
def advice():
    """The argument that an error advises, as a user would paste it."""

    def advice(error, name):
        text = str(error.value).split(f"{name}=")[1]
        return {name: ast.literal_eval(text[: text.index("]" if text[0] == "[" else "}") + 1])}

    return advice


@pytest.fixture
def workbook():
    def workbook(rows):
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(file)
        return file.getvalue()

    return workbook
