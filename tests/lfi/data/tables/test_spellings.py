import json

import numpy as np
import pandas as pd
import pytest

import lfi

CLEAN = "date,coût,cases\n2020-01-13,1234.5,7\n2020-01-14,,8\n2020-01-15,-0.25,9\n"
EXPECTED = {
    "date": pd.to_datetime(["2020-01-13", "2020-01-14", "2020-01-15"]),
    "coût": [1234.5, np.nan, -0.25],
    "cases": [7, 8, 9],
}


def check(table):
    pd.testing.assert_frame_equal(table, pd.DataFrame(EXPECTED), check_dtype=False)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Cases, by day\n\n" + CLEAN.replace("7\n", "7\n\n,,\n"),
        "Cases, costs, by day\n" + CLEAN,
        "Cases,costs,days\n\n" + CLEAN,
        "Report,,\n# made by hand\n" + CLEAN,
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("1234.5", "$1 234.50").replace("-0.25", "−25%"),
        CLEAN.replace(",,", ",N/A,"),
        CLEAN.replace("1234.5", "１２３４．５"),
        f"```csv\n{CLEAN}```\n",
        CLEAN.replace("2020-01-1", "1")
        .replace("3,1", "3/01/2020,1")
        .replace("14,", "14/01/2020,")
        .replace("15,", "15/01/2020,"),
        CLEAN.replace("2020-01-13", "1/13/20")
        .replace("2020-01-14", "1/14/20")
        .replace("2020-01-15", "15 Jan 2020"),
        "," + CLEAN.replace("\n2", "\n{},2").format(0, 1, 2),
    ],
)
def test_ordinary_spellings_give_the_clean_table(read, content):
    check(read(content))


def test_a_legacy_code_page_is_read_and_mentioned(read):
    with pytest.warns(lfi.DataWarning, match="cp1252"):
        check(read(CLEAN.encode("cp1252")))


@pytest.mark.parametrize("footer", ["Total,1234.25,24", "Source: the ministry"])
def test_a_footer_is_skipped_and_mentioned(read, footer):
    with pytest.warns(lfi.DataWarning, match="line 5"):
        check(read(CLEAN + footer))


@pytest.mark.parametrize("orient", ["records", "list", "dict", "split"])
def test_json(read, orient):
    table = pd.DataFrame(EXPECTED).astype({"date": str})
    check(read(json.dumps(table.to_dict(orient)), "data.json"))


def test_excel(tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(EXPECTED).to_excel(
            book, sheet_name="Data", index=False, startrow=2, startcol=1
        )
        pd.DataFrame({"x": ["Read me"]}).to_excel(book, sheet_name="Notes", index=False)
    check(lfi.read_table(path))
    with pd.ExcelWriter(path, mode="a") as book:
        pd.DataFrame({"x": ["1.052"]}).to_excel(book, sheet_name="Other")
    with pytest.raises(lfi.DataError, match="decimal="):
        lfi.read_table(path, sheet="Other")
    check(lfi.read_table(path, sheet="Data"))
    with pytest.raises(lfi.DataError, match="set sheet="):
        lfi.read_table(path)


def test_a_row_of_units_is_skipped_and_a_last_row_without_values_is_kept(read):
    with pytest.warns(lfi.DataWarning, match="line 2: a row of units"):
        check(read(CLEAN.replace("cases\n", "cases\n,€,people\n")))
    assert len(read("town,n\nOld Town,1\nNew York,\n")) == 2


def test_an_empty_line_in_a_single_column_is_a_gap(read):
    np.testing.assert_array_equal(read("y\n1,5\n\n3\n")["y"], [1.5, np.nan, 3])


@pytest.mark.parametrize(
    ("content", "words", "setting", "value"),
    [
        ("a;b\n1,234;5\n", "decimal=", {"decimal": ","}, 1.234),
        ("a;b\n1.234;5\n", "decimal=", {"decimal": ","}, 1234),
        ("a\tb\n1.234\t5\n987\t6\n", "decimal=", {"decimal": ","}, 1234),
        ("a,b\n01/02/2020,5\n", "dayfirst=", {"dayfirst": True}, pd.Timestamp("2020-02-01")),
    ],
)
def test_ambiguity_names_the_setting_that_settles_it(read, content, words, setting, value):
    with pytest.raises(lfi.DataError, match=words):
        read(content)
    assert read(content, **setting)["a"][0] == value


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no data"),
        ("é,é2\n1,2\n".encode() + b"\xff,3", "line 3: a stray byte"),
        ("a\n1\n2\n#DIV/0!\n", "line 4"),
        ("1,2\n3,4\n", "must name the columns"),
        ("a,a\n1,2\n", "two columns named 'a'"),
        ("a,b\n1,2\n1,2\n1,234,5\n", "line 4"),
        ("a\n1\n2\n3\n4\n5O\n", "line 6: '5O'"),
        ("a;b\n1.5;2,5\n", "mixes decimal marks"),
        ("a,b\n2020-02-30,1\n", "does not exist"),
        (b"\x89PNG\r\n\0\0\0", "not a text file"),
        (b"PK\x03\x04 cut short", "spreadsheet"),
    ],
)
def test_faults_are_named(read, content, words):
    with pytest.raises(lfi.DataError, match=words):
        read(content)
