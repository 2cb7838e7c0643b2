import datetime
import json

import pytest

import lfi

DAYS = (
    "Province,Country,Lat,Long,3/13/31,3/14/31,3/15/31\n"
    ",Aland,1.5,2.5,1,2,4\n,Bland,3.5,4.5,3,5,7\nNorth,Bland,5.5,6.5,2,,5\n"
)
DATES = ["2031-03-13", "2031-03-14", "2031-03-15"]
BANK = (
    '\ufeff"Data Source","Some Indicators",\n\n"Last Updated Date","2031-01-05",\n\n'
    '"Country Name","Code","Indicator","2001","2002","2003",\n'
    '"Aland","NA","People","100","110","120",\n"Aland","NA","Cows","5","","7",\n'
    '"Bland","BL","People","200","210","220",\n"Bland","BL","Cows","","","",\n'
)
YEARS = [2001, 2002, 2003]


def test_dates_across_the_top_become_rows(read, plain):
    assert plain(read(DAYS, said="'Lat', 'Long'")) == {
        "date": DATES,
        "Aland": [1, 2, 4],
        "Bland": [3, 5, 7],
        "North, Bland": [2, None, 5],
    }


def test_the_file_gives_a_problem_dated_steps(read, tmp_path):
    read(DAYS, wide=False)
    with pytest.warns(lfi.DataWarning, match="'Lat'"):
        problem = lfi.Problem(
            lambda params, seed: {}, {"a": lfi.Real(0, 1)}, observed=tmp_path / "data.csv"
        )
    assert list(problem.time.strftime("%Y-%m-%d")) == DATES
    assert list(problem.observed["Aland"]) == [1, 2, 4]


@pytest.mark.parametrize(
    ("options", "series"),
    [
        ({"where": {"Indicator": "People"}}, {"Aland": [100, 110, 120], "Bland": [200, 210, 220]}),
        ({"where": {"Code": "NA"}}, {"People": [100, 110, 120], "Cows": [5, None, 7]}),
        ({"where": {"Code": "NA", "Indicator": "Cows"}}, {"Aland, Cows": [5, None, 7]}),
        ({"columns": ["Bland, People"]}, {"Bland, People": [200, 210, 220]}),
        ({"columns": ["year", "Bland, Cows"]}, {"Bland, Cows": [None] * 3}),
    ],
)
def test_series_are_chosen_by_their_keys_or_names(read, plain, options, series):
    assert plain(read(BANK, **options)) == {"year": YEARS, **series}


def test_a_row_with_no_values_is_left_out_and_mentioned(read):
    assert read(BANK, said="'Bland, Cows'").shape == (3, 4)


def test_joined_keys_flags_and_years_that_run_backwards(read, plain):
    text = "unit,geo\\time\t2003 \t2002 \t2001 \nPC,AA\t: \t: c\t: \nPC,BB\t7.5 p\t: \t7.1 be\n"
    text += "NR,BB\t1 \t2 \t3 \nPC,CC\t4 \t5 \t6 \n"
    table = read(text, "a.tsv", said="'7.5 p'", where={"unit": "PC"})
    assert plain(table) == {"year": YEARS, "BB": [7.1, None, 7.5], "CC": [6, 5, 4]}


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("Q4 2030,Q1 2031", {"date": ["2030-10-01", "2031-01-01"]}),
        ("2030M12,2031M01", {"date": ["2030-12-01", "2031-01-01"]}),
        ("2030-S2,2031-S1", {"date": ["2030-07-01", "2031-01-01"]}),
        ("2030-W52,2031-W01", {"date": ["2030-12-23", "2030-12-30"]}),
        ("June 2030,July 2030", {"date": ["2030-06-01", "2030-07-01"]}),
        ("2030 [YR2030],2031 [YR2031]", {"year": [2030, 2031]}),
        ("2010-11,2011-12", {"period": ["2010-11", "2011-12"]}),
    ],
)
def test_spellings_of_time(read, plain, header, time):
    assert plain(read(f"place,{header}\nA,1,2\n")) == {**time, "A": [1, 2]}


def test_units_and_footnotes_around_the_rows(read, plain):
    text = (
        '"People, quarterly"\n"Table: 1"\n\n"Geography","Q4 2030","Q1 2031"\n"","Persons",\n'
        '"A","1,500","1,600"\n"B","20",".."\n\n"Footnotes:"\n"1","Rounded."\n\n"How to cite: so"\n'
    )
    table = plain(read(text, said="'Footnotes:'"))
    assert table == {"date": ["2030-10-01", "2031-01-01"], "A": [1500, 1600], "B": [20, None]}


def test_workbooks_with_columns_of_flags_or_dates_across(read, plain, workbook):
    rows = [["Extracted today"], [], ["TIME", 2001, None, 2002, None], ["GEO (Labels)"]]
    rows += [
        ["A", 1.5, "p", 2, "e"],
        ["B", ":", None, 4],
        [],
        ["Special value"],
        [":", "none"],
    ]
    table = read(workbook(rows), "a.xlsx", said="'Special value'")
    assert plain(table) == {"year": [2001, 2002], "A": [1.5, 2], "B": [None, 4]}
    days = [datetime.date(2031, 3, n) for n in (13, 14, 15)]
    table = read(workbook([[None, *days], ["A", 1, 2, 3]]), "a.xlsx")
    assert plain(table) == {"date": DATES, "A": [1, 2, 3]}


def test_json_records_with_years_as_keys(read, plain):
    text = json.dumps([{"place": "A", "2001": 1, "2002": 2}])
    assert plain(read(text, "a.json")) == {"year": [2001, 2002], "A": [1, 2]}


def test_mixed_periods_across_ask_for_one(read, plain, advice):
    text = "place,2030,2030Q1,2030Q2\nA,3,1,2\n"
    with pytest.raises(lfi.DataError, match="mixes periods") as error:
        read(text)
    table = read(text, **advice(error, "where"))
    assert plain(table) == {"date": ["2030-01-01", "2030-04-01"], "A": [1, 2]}


@pytest.mark.parametrize(
    "text",
    [
        "id,2001,2002\na,5,6\nb,7,8\n",
        "household,town,2001,2002\n1,A,5,6\n2,B,7,8\n",
        "age,size,2001,2002\n30,1,5,6\n40,2,7,8\n",
        "name,age,2001,2002\nAda,30,5,6\nBo,40,7,8\n",
        "start_date,n\n48007,1\n47000,2\n48000,3\n",
        "name,town,2001,2002\nAda,A,5,6\nAda,A,7,8\n",
        "zone,2001,2002\n2001,0,6\n2002,7,0\n",
        "zone,1001,1002\nA,0,6\nB,7,0\n",
        "name,born,died\nAda,1901,1980\nBo,1902,1990\n",
        "name,2001,2002\nAda,employed,retired\nBo,pupil,employed\n",
        "week,2001,2002\n1,5,6\n2,7,8\n",
        "Year,Jan,Feb\n2001,5,6\n2002,7,8\n",
    ],
)
def test_agents_and_matrices_are_not_turned(read, text):
    assert read(text).to_csv(index=False, lineterminator="\n") == text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,2001,2002\na,5,6\n", {"year": [2001, 2002], "a": [5, 6]}),
        ("site,0,1\nA,5,6\n", {"step": [0, 1], "A": [5, 6]}),
        ("site,day_2,day_1\nA,5,6\n", {"step": [1, 2], "A": [6, 5]}),
        ("site,X2001,X2002\nA,5,6\n", {"year": [2001, 2002], "A": [5, 6]}),
        ("site,48000,48007\nA,5,6\n", {"date": ["2031-06-01", "2031-06-08"], "A": [5, 6]}),
        (
            "Year,Jan,Feb\n2002,7,***\n2001,-.5,6\n",
            {
                "date": ["2001-01-01", "2001-02-01", "2002-01-01", "2002-02-01"],
                "value": [-0.5, 6, 7, None],
            },
        ),
    ],
)
def test_other_tables_are_turned_when_asked(read, plain, text, expected):
    assert plain(read(text, wide=True)) == expected


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("place,2001,2002\nA,1,2\nA,3,4\n", {"wide": True}, "lines 2 and 3"),
        ("place,2001,2002\nA,1,X\nB,3,X\n", {}, r"line 2: 'X'.*missing=\['X'\]"),
        ("place,1/2/2031,1/3/2031\nA,1,2\n", {}, "dayfirst="),
        ("place,2031-01,2031M01\nA,1,2\n", {}, "two columns for"),
        ("a,b\n1,2\n", {"wide": True}, "no dates, years or steps"),
        (BANK, {"columns": ["Aland"]}, "no column 'Aland'"),
    ],
)
def test_faults_are_named(read, text, options, words):
    with pytest.raises(lfi.DataError, match=words):
        read(text, **options)


def test_names_may_follow_the_years_and_are_spelt_as_they_are_typed(read, plain):
    table = read("2003,2002,2001,place\n3,2,1,A\u030aland\u00a0Isles\n")
    assert plain(table) == {"year": YEARS, "\u00c5land Isles": [1, 2, 3]}
