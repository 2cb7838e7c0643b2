"""Titles, descriptions and legends around the data, laid out as publishers do."""

import datetime

import pytest

import lfi

MONTHS = {"date": ["2031-01-01", "2031-02-01"], "rate": [1.5, 2.5]}
ROWS = "2031-01,1.5\n2031-02,2.5\n"
MIXED = (
    '"Title","rate"\n"CDID","ZZ"\n"PreUnit",""\n"Unit","%"\n"Release date","25-03-2031"\n'
    '"Important notes",\n"2030","2.0"\n"2030 Q4","2.1"\n"2031 JAN","1.5"\n"2031 FEB","2.5"\n'
)


@pytest.mark.parametrize(
    "above",
    [
        '"Series Description","A rate"\n"Unit:","Percent"\n"Multiplier:","1"\ndate,rate\n',
        '"Figure 1. A ""rate"", 2031",\nSource: us,\n"Data: them, 2031",\n,\ndate,rate\n',
        "Base year,2015\nUpdated,2031-03-01\n\ndate,rate\n",
        "A note\n" * 7 + "date,rate\n",
        "Notes, with commas, abound\n" * 7 + "date,rate\n",
        "# a line, of many\n" * 300 + "date,rate\n",
    ],
)
@pytest.mark.parametrize("delimiter", ",;")
def test_text_above_the_header(read, plain, above, delimiter):
    text = above + ROWS
    if delimiter == ";":
        text = "\n".join(t if ", " in t else t.replace(",", ";") for t in text.split("\n"))
    assert plain(read(text)) == MONTHS


@pytest.mark.parametrize(
    "above",
    [
        '"",rate\n"",A rate of something\nunit,%\nunit multiplier,one\nlast update,2031-03-02\n',
        "A table\nTitle,rate\nFrequency,Monthly\nNo. Obs,2\n\nSeries ID,R1\n",
        "Price,rate\nTicker,ZZ\nDate,\n",
    ],
)
def test_rows_that_describe_the_series(read, plain, above):
    assert plain(read(above + ROWS, said="describe the series")) == MONTHS


@pytest.mark.parametrize(
    "below",
    [
        '__________\n"Until 2030: a part\n\nThen: the whole."\n© An office, 2031\n',
        '"","General: 1 unit = 31 g."\n',
        "\nSpecial value,\n:,not available\np,provisional\n",
        "\nFootnotes:\n1,Rounded,and more\n\nBase year,2015\n",
    ],
)
def test_text_below_the_data(read, plain, below):
    assert plain(read("date,rate\n" + ROWS + below, said="notes below the data")) == MONTHS


def test_a_mistyped_date_is_not_taken_for_a_note(read):
    rows = "".join(f"2031-0{n},{n}\n" for n in range(1, 8))
    for text in "2O31-08,8\n" + rows, rows + "2O31-08,8\n":
        with pytest.raises(lfi.DataError, match="2O31-08"):
            read("date,rate\n" + text)


def test_a_first_or_last_row_of_marks_is_data(read, plain):
    table = read("place,a,b\nA,X,X\nB,1,2\nC,3,4\n\nD,:,:\n", missing=["X"])
    assert plain(table)["a"] == [None, 1, 3, None]


def test_notes_above_and_a_legend_below_in_workbooks(read, plain, workbook):
    rows = [["Graph"], ["Link: none"], [], ["R", "A rate, monthly"], [], ["Frequency: Monthly"]]
    rows += [["date", "rate"], *([datetime.date(2031, n, 1), n + 0.5] for n in (1, 2))]
    assert plain(read(workbook(rows), "a.xlsx")) == MONTHS
    rows = [["Extracted on 01/01/2031"], [], ["Date", "A", "B"], ["2010", ":", 7], ["2011", 5, 8]]
    rows += [[], ["Special value"], [":", "not available"]]
    table = read(workbook(rows), "a.xlsx", said="line 7")
    assert plain(table) == {"Date": [2010, 2011], "A": [None, 5], "B": [7, 8]}


def test_aligned_columns_below_prose(read, plain):
    text = (
        "A town\nLocation: 1E 2N, 63 metres\nEstimates are marked with a * after the value.\n"
        "   yyyy  mm   tmax    sun\n              degC  hours\n   2031   1    8.4    ---\n"
        "   2031   2    3.2*  51.0#\n   2031   3    7.7   60.1  Provisional\n"
    )
    table = plain(read(text, "a.txt", said="flags"))
    assert (table["tmax"], table["sun"]) == ([8.4, 3.2, 7.7], [None, 51, 60.1])


def test_a_header_that_is_a_comment(read, plain):
    text = "# Made of 2 parts\n#\n# year  mean\n  2030  1.5\n  2031  2.5\n"
    assert plain(read(text, "a.txt")) == {"year": [2030, 2031], "mean": [1.5, 2.5]}


@pytest.mark.filterwarnings("ignore:.*describe the series")
def test_mixed_periods_ask_for_one(read, plain, advice):
    with pytest.raises(lfi.DataError, match=r"'year'.*'quarter'.*'month'") as error:
        read(MIXED)
    assert plain(read(MIXED, **advice(error, "where"))) == MONTHS
    assert plain(read(MIXED, where={"period": "year"})) == {"date": [2030], "rate": [2]}
    assert plain(read(MIXED, where={"period": "quarter"}))["date"] == ["2030-10-01"]
    with pytest.raises(lfi.DataError, match="no period of a week"):
        read(MIXED, where={"period": "week"})


def test_a_column_of_frequencies_settles_mixed_periods(read, plain):
    text = "freq,TIME,rate\nA,2030,2\nM,2031-01,1.5\nM,2031-02,2.5\n"
    with pytest.raises(lfi.DataError, match="mixes periods"):
        read(text)
    assert plain(read(text, where={"freq": "M"}))["TIME"] == MONTHS["date"]


def test_notes_above_serial_dates_a_last_column_of_dates_or_an_offset_table(read, plain, workbook):
    above = [["R", "A rate"], ["Multiplier:", 1], ["date", "rate"]]
    rows = [*above, ["2031-01", 1.5], ["2031-02", 2.5]]
    assert plain(read(workbook([row[::-1] for row in rows]), "a.xlsx")) == MONTHS
    assert plain(read(workbook([[None, None, *row] for row in rows]), "a.xlsx")) == MONTHS
    assert plain(read(workbook([*above, [47849, 1.5], [47880, 2.5]]), said="serial")) == MONTHS
