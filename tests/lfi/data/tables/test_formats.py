import bz2
import datetime
import decimal
import gzip
import io
import json
import lzma
import sys
import zipfile

import pandas as pd
import pyarrow
import pytest

import lfi
from lfi.data.tables import packed

TEXT = b"date,y\n2031-01-13,1.5\n2031-01-14,\n"
EXPECTED = {"date": ["2031-01-13", "2031-01-14"], "y": [1.5, None]}
TABLE = pd.DataFrame(EXPECTED)
DATED = TABLE.assign(date=pd.to_datetime(TABLE["date"]))


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


PACKED = {
    "a.csv.gz": gzip.compress(TEXT),
    "a.csv": gzip.compress(TEXT),
    "a.csv.bz2": bz2.compress(TEXT),
    "a.csv.xz": lzma.compress(TEXT),
    "a.csv.zst": pyarrow.compress(TEXT, "zstd", asbytes=True),
    "a.json.gz": gzip.compress(json.dumps(EXPECTED).encode()),
    "a.zip": zipped({"x/a.csv": TEXT, "Metadata_a.csv": "a,b", "__MACOSX/._a.csv": ""}),
    "a.parquet": TABLE.to_parquet(),
}


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_file_is_read_and_half_of_one_is_refused(read, plain, name):
    assert plain(read(PACKED[name], name)) == EXPECTED
    with pytest.raises(lfi.DataError, match=r"cannot be (unpacked|read as Parquet)"):
        read(PACKED[name][:-12], name)


def test_an_archive_of_several_tables_asks_for_one(read, plain, workbook):
    content = zipped({"a.csv": TEXT, "b.xlsx": workbook([["z"], [1]])})
    with pytest.raises(lfi.DataError, match=r"'a.csv', 'b.xlsx'.*sheet="):
        read(content, "a.zip")
    assert plain(read(content, "a.zip", sheet="a.csv")) == EXPECTED
    assert plain(read(content, "a.zip", sheet="b.xlsx")) == {"z": [1]}


@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip"])
def test_the_limit_holds_for_what_is_unpacked(read, monkeypatch, name):
    monkeypatch.setattr(packed, "MAX_BYTES", 10)
    with pytest.raises(lfi.DataError, match="the limit is 10"):
        read(PACKED[name], name)


@pytest.mark.parametrize(
    "table",
    [
        DATED,
        DATED.set_index("date"),
        DATED.set_index("date").rename_axis(None),
        DATED.set_index("date").to_period("D"),
        DATED.set_axis([7, 3]),
        TABLE.astype({"date": "category", "y": "Float64"}),
        TABLE.assign(date=[datetime.date(2031, 1, n) for n in (13, 14)]),
        TABLE.assign(y=[decimal.Decimal("1.5"), None]),
    ],
)
def test_parquet(read, plain, table):
    assert plain(read(table.to_parquet(), "a.parquet")) == EXPECTED


def test_parquet_takes_the_options_and_names_its_extra(read, plain, monkeypatch):
    content = pd.DataFrame({"site": [1, 2, 2], "y": [5, -9, 7]}).to_parquet()
    table = read(content, "a.parquet", where={"site": 2}, missing=[-9], columns=["y"])
    assert plain(table) == {"y": [None, 7]}
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(lfi.LfiError, match="extra 'parquet'"):
        read(content, "a.parquet")


@pytest.mark.parametrize("orient", ["columns", "index", "split"])
def test_json_keeps_dates_that_are_keys(read, plain, orient):
    assert plain(read(TABLE.set_index("date").to_json(orient=orient), "a.json")) == EXPECTED


def test_json_records_after_a_page_header(read, plain):
    text = f'[{{"page": 1}}, {TABLE.to_json(orient="records")}]'
    assert plain(read(text, "a.json")) == EXPECTED
