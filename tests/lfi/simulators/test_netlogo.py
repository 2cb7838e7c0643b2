"""Against a stand-in for NetLogo, written from its manual and source."""

import csv
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import lfi
from lfi.project import read_project
from lfi.simulators.netlogo_experiment import Experiment, literal
from lfi.simulators.printed import read_printed

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-in is a script")
CODE = """__includes ["more.nls"] ; globals [ ghost ]
globals [ bonus seed ]
breed [ sheep a-sheep ]
sheep-own [ energy ]
to-report near [ x ] report x end
"""
NAMES = ("Rate", "fails-at", "stops-at", "ends-at", "pace")
SLIDERS = "".join(f"SLIDER\n1\n2\n3\n4\nlabel\n{name}\n0\n9\n1\n\n" for name in NAMES)
MODELS = {
    "m.nlogo": f"{CODE}@#$#@#$#@\n{SLIDERS}INPUTBOX\n1\n2\n3\n4\ntown\nx\n\n@#$#@#$#@\ninfo",
    "m.nlogox": f'<?xml version="1.0" encoding="utf-8"?><model><code><![CDATA[{CODE}]]></code>'
    + "<widgets>{}</widgets></model>".format(
        "".join(f'<slider variable="{name}"/>' for name in (*NAMES, "town"))
    ),
    "more.nls": "to-report density report 1 end",
}
RATE = {"rate": lfi.Real(0, 9)}
DATA = {"tick": [2, 4, 6], "count sheep": [14, 18, 22]}
both = pytest.mark.parametrize("version", ["6.4.0", "7.0.2"])


@pytest.fixture
def version():
    return "7.0.2"


@pytest.fixture
def make(tmp_path, monkeypatch, version):
    (home := tmp_path / f"NetLogo {version}").mkdir()
    script = Path(__file__).with_name("netlogo_stand_in.py").read_text()
    (home / "NetLogo_Console").write_text(f"#!{os.path.realpath(sys.executable)} -S\n{script}")
    (home / "NetLogo_Console").chmod(0o755)
    monkeypatch.setenv("NETLOGO_HOME", str(home))
    for name, text in MODELS.items():
        (tmp_path / name).write_text(text, newline="\r\n")

    def problem(parameters=RATE, data=DATA, more=None, **options):
        model = tmp_path / ("m.nlogo" if version < "7" else "m.nlogox")
        simulate = lfi.netlogo_simulator(model, **options)
        return lfi.Problem(simulate, parameters, data, loss="mae", **more or {})

    return problem


@both
def test_values_and_the_seed_arrive_and_rows_meet_their_ticks(make):
    text = 'Zürich "<&>"\n] die'
    problem = make(fixed={"town": text}, reporters={"luck": "seed"})
    run = problem.run({"rate": 2}, seed=7)
    assert run["count sheep"].tolist() == [14, 18, 22] and run["luck"].tolist() == [7] * 3
    assert literal([text, True, 1e-7, 2e22]) == r'["Zürich \"<&>\"\n] die" true 1E-07 2E22]'


@both
@pytest.mark.parametrize("step", [0, 3])
def test_a_runtime_error_fails_the_run_although_netlogo_exits_with_0(make, version, step):
    place = "" if version < "7" else f"in step {step}" if step else "in setup"
    with pytest.raises(lfi.SimulatorError, match=f"{place}: Division by zero"):
        make(fixed={"fails-at": step}).run()


def test_so_it_does_for_an_experiment_of_ones_own():
    table = 'BehaviorSpace results\n"[run number]","[step]","y"\n"1","0","3"'
    code = f"import sys; print({table!r}); print('Run #1, RUNTIME ERROR: no', file=sys.stderr)"
    with pytest.raises(lfi.SimulatorError, match="RUNTIME ERROR: no"):
        lfi.command_simulator(["{python}", "-Sc", code])({}, 0)


@both
def test_a_model_that_stops_is_carried_on(make):
    assert make(fixed={"stops-at": 3}).run({"rate": 1})["count sheep"].tolist() == [12, 13, 13]
    zeroed = make(fixed={"stops-at": 3}, after_stop={"count sheep": 0})
    assert zeroed.run({"rate": 1})["count sheep"].tolist() == [12, 0, 0]


@pytest.mark.parametrize("version", ["6.3.0", "6.4.0", "7.0.2"])
def test_plots_a_comment_and_the_step_that_stops_are_all_measured(make):
    reporters = {"count sheep": "plotted ; as its plot sets it", "flock": "count sheep"}
    run = make(reporters=reporters, fixed={"ends-at": 4}).run({"rate": 1})
    assert (run["count sheep"][0], run["flock"].tolist()) == (12, [12, 14, 14])


def test_a_by_time_value_holds_up_to_its_row(make):
    by_time = {"rate": lfi.Real(0, 9, varies="time")}
    assert make(by_time).run({"rate": [1, 2, 4]})["count sheep"].tolist() == [12, 16, 24]
    dated = {"date": ["2030-01-02", "2030-01-04"], "count sheep": [0, 0]}
    clocked = make(by_time, dated, {"clock": lfi.Clock("2030-01-01", "1 day")})
    assert clocked.run({"rate": [9, 1, 2, 4]})["count sheep"].tolist() == [10, 11, 13, 17]
    with pytest.raises(lfi.ProblemError, match="do not count its steps"):
        make(by_time, fixed={"pace": 0.5}).run()


def test_variables_of_the_code_are_set_after_setup(make):
    problem = make({"bonus": lfi.Real(0, 9)}, after_setup=["bonus"])
    assert problem.run({"bonus": 1})["count sheep"].tolist() == [14, 18, 22]
    by_agent = {"energy": lfi.Real(0, 9, varies="agent")}
    adapter = make(by_agent, more={"agents": [0, 1]}, after_setup=["energy"]).simulator.adapter
    setup = adapter._experiment({"energy": np.array([1.5, 2])}, 0, 3).setup
    assert "setup\n(foreach (sort sheep) [1.5 2.0] " in setup


def test_a_list_is_padded_or_as_a_sample_is_its_last(make):
    options = {"steps": 2, "reporters": {"who": "[who] of sheep"}}
    assert make(data={"who": lfi.Sample([1, 2])}, **options).run({"rate": 1})["who"].size == 12
    lists = make(data={"count sheep": [11, 12]}, **options).run({"rate": 1})["who"]
    assert np.isnan(lists).sum(axis=1).tolist() == [1, 0] and lists[1, -1] == 11


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["[1, 2]", "[3,4]"], [[1, 2], [3, 4]]),
        (["[[1 2] [3]]", "[]"], [[[1, 2], [3, np.nan]], [[np.nan] * 2] * 2]),
        (['[""a, b"" 1.0E-4 (turtle 3) true]', "0"], [[np.nan, 1e-4, np.nan, 1], [np.nan] * 4]),
        ([f"[{'0.25 ' * 40_000}]"] * 2, np.full((2, 40_000), 0.25)),
    ],
    ids=["commas", "nested", "text", "long"],
)
@pytest.mark.parametrize("title", ["BehaviorSpace results\n", ""])
def test_lists_in_cells(cells, expected, title):
    rows = "".join(f'"1","{step}","{cell}"\n' for step, cell in enumerate(cells))
    text = f'{title}"{"[run number]" if title else "run"}","{"[step]" if title else "t"}","x"\n'
    found = read_printed((text + rows).encode(), Path("table.csv")).outputs["x"]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": {"rat": lfi.Real(0, 1)}}, "Did you mean 'rate'"),
        ({"parameters": {"ghost": lfi.Real(0, 1)}}, "no variable 'ghost'"),
        ({"parameters": {"bonus": lfi.Real(0, 1)}}, "clear-all"),
        ({"fixed": {"Rate": 1}}, "given twice"),
        ({"fixed": {"town": None}}, "cannot be given 'town'"),
        ({"data": {"densty": [1, 2]}}, "Did you mean 'density'"),
        ({"data": {"near": [1, 2]}}, "Say what to measure"),
        ({"data": {'runresult "1"': [1, 2]}}, "Say what to measure"),
        ({"data": {"count sheep": 3}}, "Say how long"),
        ({"steps": 4}, "reaches tick 6"),
        ({"go": "if ticks > 3 [stop] go"}, "stop="),
        ({"home": "nowhere"}, "NETLOGO_HOME"),
    ],
)
def test_mistakes_are_named_before_a_run(make, options, words):
    with pytest.raises(lfi.ProblemError, match=words):
        make(**options)


def test_a_project_is_calibrated_and_an_included_file_is_part_of_the_model(make, tmp_path):
    (tmp_path / "sheep.csv").write_text("tick,count sheep\n2,14\n4,18\n6,22\n")
    (tmp_path / "project.toml").write_text(
        'simulator = "m.nlogo"\nobserved = "sheep.csv"\nloss = "mae"\n'
        "parameters.rate = { low = 0, high = 9 }"
    )
    problem = read_project(tmp_path).problem
    assert lfi.calibrate(problem, budget=20, isolate=False).best["rate"] == pytest.approx(2, 0.03)
    (tmp_path / "more.nls").write_text("to-report density report 2 end")
    edited = read_project(tmp_path).problem
    assert edited.simulator.adapter.identity() != problem.simulator.adapter.identity()


def test_a_long_cell_leaves_the_csv_limit_of_the_users_program_as_it_was():
    limit = csv.field_size_limit()
    cell = "7" * (limit + 1)
    table = f'"[run number]","[step]","count"\n"1","0","{cell}"\n'.encode()
    assert cell.encode() in Experiment({}, "setup", "go", 1, ["count"], None).mended(table, "")
    assert csv.field_size_limit() == limit
