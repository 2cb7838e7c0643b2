import sys

import lfi

MODEL = """
import json, sys
run = json.load(open(sys.argv[1]))
print("date,site,infections")
for day in range(1, 22):
    for site, size in (("south", 2), ("north", 1)):
        print(f"2020-02-{day:02},{site},{size * run['params']['people'] * day}")
"""
DATA = """date,site,source,cases,se
2020-02-21,north,lab,630,1
2020-02-14,north,lab,385,1
2020-02-14,south,lab,770,1
2020-02-21,south,lab,X,1
2020-02-21,south,press,9,1
"""
PROJECT = """
simulator = [{python!r}, "-S", "model.py", "{{params}}"]
by = "site"
after_stop = "zero"
observe.cases = {{ output = "infections", over = "sum", scale = "share", sd = "se" }}
[observed]
path = "data.csv"
columns = ["date", "site", "cases", "se"]
where = {{ source = "lab" }}
missing = ["X"]
[parameters]
share = {{ low = 0, high = 1 }}
people = 10
mix = {{ shares = 3 }}
ages = {{ low = 0, high = 9, shape = 2, ordered = true }}
names = {{ value = ["a", "b"] }}
"""


def test_check_shows_which_steps_of_a_program_meet_which_rows(tmp_path, cli, capsys):
    texts = {"model.py": MODEL, "data.csv": DATA}
    for name, text in (texts | {"project.toml": PROJECT.format(python=sys.executable)}).items():
        (tmp_path / name).write_text(text)
    assert cli("check", tmp_path, "--prior-runs", 5) is None
    shown = " ".join(capsys.readouterr().out.split())
    assert "cases 2020-02-14 7 to 13 (2020-02-08 to 2020-02-14), sum 385 385" in shown
    assert "loss at the start values 0 " in shown and "people fixed at 10" in shown
    assert cli("calibrate", tmp_path, "--method", "random", "--budget", 6) is None
    result = lfi.load(tmp_path / "project.lfi")
    assert "10 (fixed)" in repr(result) and result.best["names"] == ["a", "b"]
    assert "(fixed)" in result.report(tmp_path / "report.html").read_text()
    assert len(result.export(tmp_path / "tables")) >= 6


def test_a_clock_takes_a_date_of_toml(tmp_path):
    (tmp_path / "model.py").write_text("def run(params, seed, steps): return {'n': range(steps)}")
    (tmp_path / "data.csv").write_text("date,n\n2020-02-08,7\n2020-02-15,14\n")
    (tmp_path / "project.toml").write_text(
        'simulator = "model.py:run"\nobserved = "data.csv"\nparameters.a = { low = 0, high = 1 }\n'
        'clock = { start = 2020-02-01, step = "1 day" }'
    )
    from lfi.project import read_project

    assert lfi.score(read_project(tmp_path).problem, runs=1) == 0
