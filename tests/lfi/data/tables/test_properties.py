import csv
import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lfi
from lfi.data.observed import read_observed


def read(folder, content, name="data.csv", **options):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return lfi.read_table(path, **options)


@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.integers(-9999, 9999)), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", "."), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_numbers_are_read_exactly_or_refused_as_ambiguous(tmp_path_factory, rows, marks, encoding):
    table = pd.DataFrame(rows, columns=["x", "n"])
    content = table.to_csv(index=False, sep=marks[0], decimal=marks[1]).encode(encoding)
    try:
        found = read(tmp_path_factory.getbasetemp(), content)
    except lfi.DataError as error:
        assert "decimal=" in str(error)
        found = read(tmp_path_factory.getbasetemp(), content, decimal=marks[1])
    np.testing.assert_array_equal(found.to_numpy(float), table.to_numpy(float))


NAMES = st.sampled_from(["cases", "Beds used", "région", "价格", "=1+1", "a, b"])
SAVED = st.fixed_dictionaries(
    {
        "marks": st.sampled_from(
            [(",", ".", ","), (";", ",", "."), ("\t", ".", ""), (";", ",", " ")]
        ),
        "dates": st.sampled_from(
            ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y"]
        ),
        "missing": st.sampled_from(["", "NA", "n/a", "#N/A", "-", "NULL"]),
        "above": st.sampled_from(["", "Weekly report\n", "# exported\n\n"]),
        "newline": st.sampled_from(["\n", "\r\n"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    }
)


@settings(max_examples=150)
@given(
    NAMES,
    st.dates(datetime.date(2001, 1, 1), datetime.date(2030, 1, 1)),
    st.lists(st.none() | st.integers(-(10**8), 10**8), min_size=2, max_size=9),
    SAVED,
    st.randoms(),
)
def test_a_series_as_people_save_it_is_read_exactly_or_refused_with_a_setting(
    tmp_path_factory, name, first, cents, saved, rng
):
    delimiter, decimal, thousands = saved["marks"]
    values = [1.25, *(np.nan if n is None else n / 100 for n in cents)]
    days = pd.date_range(first, periods=len(values), freq="7D")
    marks = str.maketrans({",": thousands, ".": decimal})
    rows = [
        (
            day.strftime(saved["dates"]),
            saved["missing"] if np.isnan(v) else f"{v:,.2f}".translate(marks),
        )
        for day, v in zip(days, values, strict=True)
    ]
    rng.shuffle(rows)
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows([(" Date", name), *rows])
    content = (
        (saved["above"] + text.getvalue()).replace("\n", saved["newline"]).encode(saved["encoding"])
    )
    try:
        table = read(tmp_path_factory.getbasetemp(), content)
    except lfi.DataError as error:
        assert "dayfirst=" in str(error)
        table = read(tmp_path_factory.getbasetemp(), content, dayfirst=saved["dates"][1] == "d")
    observed = read_observed(table)
    assert list(observed.time) == list(days)
    np.testing.assert_array_equal(observed.values[name], values)


@settings(max_examples=300)
@given(st.text(alphabet='ab1.,;\t\n"-/ {}[]:#é', max_size=40), st.sampled_from(["x.csv", "x.json"]))
@pytest.mark.filterwarnings("ignore::lfi.DataWarning")
def test_any_text_gives_a_table_or_a_data_error(tmp_path_factory, text, name):
    try:
        assert read(tmp_path_factory.getbasetemp(), text, name).size
    except lfi.DataError as error:
        assert name in str(error)
