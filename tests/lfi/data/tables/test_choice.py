import datetime

import numpy as np
import pytest

import lfi

LONG = (
    "date,state,fips,cases\n01/03/2031,Aland,01,5\n01/03/2031,Bland,02,7\n"
    "02/03/2031,Aland,01,6\n13/03/2031,Bland,02,9\n13/03/2031,,03,1\n"
)


@pytest.mark.parametrize(
    ("where", "cases"),
    [
        ({"state": "Aland"}, [5, 6]),
        ({"State": "aland"}, [5, 6]),
        ({"state": ["Bland", "Aland"]}, [5, 7, 6, 9]),
        ({"state": None}, [1]),
        ({"fips": 2}, [7, 9]),
        ({"fips": np.int64(2)}, [7, 9]),
        ({"fips": "02"}, [7, 9]),
        ({"date": "2031-03-01"}, [5, 7]),
        ({"date": datetime.date(2031, 3, 13), "state": "Bland"}, [9]),
    ],
)
def test_rows(read, where, cases):
    assert list(read(LONG, where=where)["cases"]) == cases


def test_rows_left_out_still_show_that_the_day_comes_first(read, plain):
    table = read(LONG, where={"state": "Aland"}, columns=["cases", "Date"])
    assert list(plain(table).items()) == [("cases", [5, 6]), ("date", ["2031-03-01", "2031-03-02"])]


def test_faults_in_what_is_left_out_do_not_matter(read):
    broken = LONG.replace("02,9", "02,9O")
    assert list(read(broken, where={"state": "Aland"})["cases"]) == [5, 6]
    assert list(read(broken, columns="fips")) == ["fips"]
    assert list(read("a;b\n1.5;2,5\n", columns=["b"])["b"]) == [2.5]
    with pytest.raises(lfi.DataError, match="line 5"):
        read(broken.replace("Aland,01,6", "Bland,02,6"), where={"state": "Bland"})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"columns": ["casse"]}, "Did you mean 'cases'"),
        ({"where": {"stat": "Aland"}}, "Did you mean 'state'"),
        ({"where": {"state": ["Aland", "Blant"]}}, "'Blant'. Did you mean 'Bland'"),
        ({"where": {"state": "Aland", "fips": 2}}, "no row that fits all"),
        ({"where": "state == 'Aland'"}, "where must be a dict"),
        ({"where": {"state": []}}, "where must be"),
        ({"columns": []}, "columns must be"),
        ({"missing": {"cases": 5}}, "missing must be"),
        ({"wide": "yes"}, "wide must be"),
    ],
)
def test_mistakes_are_named(read, options, words):
    with pytest.raises(lfi.ProblemError, match=words):
        read(LONG, **options)
