import csv
import datetime
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lfi
from lfi.data.observed import read_observed

CLEAN = "date,coût,cases\n2020-01-13,1234.5,7\n2020-01-14,,8\n2020-01-15,-0.25,9\n"
EXPECTED = {
    "date": pd.to_datetime(["2020-01-13", "2020-01-14", "2020-01-15"]),
    "coût": [1234.5, np.nan, -0.25],
    "cases": [7, 8, 9],
}


def read(folder, content, name="data.csv", **options):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return lfi.read_table(path, **options)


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
def test_ordinary_spellings_give_the_clean_table(tmp_path, content):
    check(read(tmp_path, content))


def test_a_legacy_code_page_is_read_and_mentioned(tmp_path):
    with pytest.warns(lfi.DataWarning, match="cp1252"):
        check(read(tmp_path, CLEAN.encode("cp1252")))


@pytest.mark.parametrize("footer", ["Total,1234.25,24", "Source: the ministry"])
def test_a_footer_is_skipped_and_mentioned(tmp_path, footer):
    with pytest.warns(lfi.DataWarning, match="line 5"):
        check(read(tmp_path, CLEAN + footer))


@pytest.mark.parametrize("orient", ["records", "list", "dict", "split"])
def test_json(tmp_path, orient):
    table = pd.DataFrame(EXPECTED).astype({"date": str})
    check(read(tmp_path, json.dumps(table.to_dict(orient)), "data.json"))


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


def test_a_row_of_units_is_skipped_and_a_last_row_without_values_is_kept(tmp_path):
    with pytest.warns(lfi.DataWarning, match="line 2: a row of units"):
        check(read(tmp_path, CLEAN.replace("cases\n", "cases\n,€,people\n")))
    assert len(read(tmp_path, "town,n\nOld Town,1\nNew York,\n")) == 2


def test_an_empty_line_in_a_single_column_is_a_gap(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "y\n1,5\n\n3\n")["y"], [1.5, np.nan, 3])


@pytest.mark.parametrize(
    ("content", "words", "setting", "value"),
    [
        ("a;b\n1,234;5\n", "decimal=", {"decimal": ","}, 1.234),
        ("a;b\n1.234;5\n", "decimal=", {"decimal": ","}, 1234),
        ("a\tb\n1.234\t5\n987\t6\n", "decimal=", {"decimal": ","}, 1234),
        ("a,b\n01/02/2020,5\n", "dayfirst=", {"dayfirst": True}, pd.Timestamp("2020-02-01")),
    ],
)
def test_ambiguity_names_the_setting_that_settles_it(tmp_path, content, words, setting, value):
    with pytest.raises(lfi.DataError, match=words):
        read(tmp_path, content)
    assert read(tmp_path, content, **setting)["a"][0] == value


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
def test_faults_are_named(tmp_path, content, words):
    with pytest.raises(lfi.DataError, match=words):
        read(tmp_path, content)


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
