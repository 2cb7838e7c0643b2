import os
import pty
import subprocess
import sys

import numpy as np
import pytest

import lfi
from lfi.cli import main
from lfi.problem.project import read_project


def run(*args):
    """None for success, else the error's text."""
    with pytest.raises(SystemExit) as stop:
        main([str(arg) for arg in args])
    return stop.value.code or None


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("new", "my fit") is None
    return tmp_path / "my fit"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_new_project_checks_calibrates_and_finds_its_truth(project, capsys):
    assert run("check", project) is None
    assert "40 steps, day 1 to day 40" in capsys.readouterr().out
    assert run("calibrate", project / "project.toml", "--workers", 2) is None
    assert capsys.readouterr().err == ""
    result = lfi.load(project / "project.lfi")
    assert result.best["gamma"] == pytest.approx(0.15, abs=0.02)
    assert np.abs(result.best["beta"] - np.where(np.arange(40) < 12, 0.4, 0.2)).mean() < 0.03
    assert (project / "project-fit.png").stat().st_size > 10_000
    assert "already has" in run("new", project)


def test_compare(project, capsys):
    options = ["--budget", 20, "--seeds", 2, "--score-runs", 2, "--methods", "cma, random"]
    assert run("compare", project, *options) is None
    assert "median loss" in capsys.readouterr().out
    assert len(lfi.read_table(project / "project-compare-20-trials.csv")) == 4


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("project.toml", "budget =", "budgt =", "Did you mean 'budget'"),
        ("project.toml", "low = 0.05", "lwo = 0.05", "Did you mean 'low'"),
        ("project.toml", "low = 0.05", "low = 5", "parameter 'beta': low must be less"),
        ("project.toml", "budget = 200", 'budget = "many"', "calibration.budget should be"),
        ("project.toml", "budget = 200", "steps = 50", "Move steps above"),
        ("project.toml", '"mape"', "mape", "line 4"),
        ("project.toml", '"auto"', '"emulater"', "Did you mean 'emulator'"),
        ("project.toml", "seed = 0", "settings = { batchsize = 4 }", "Did you mean 'batch_size'"),
        ("project.toml", ":simulate", ":simulat", "Did you mean 'simulate'"),
        ("project.toml", '"cases.csv"', '"case.csv"', "Did you mean 'cases.csv'"),
        ("model.py", "import numpy", "import nunpy", "line 3: ModuleNotFoundError"),
        ("model.py", '"gamma"', '"gama"', "KeyError: 'gama'"),
        ("cases.csv", "cases", "case", "Did you mean 'cases'"),
    ],
)
def test_mistakes_get_a_message(project, file, old, new, words):
    edit(project / file, old, new)
    assert words in run("check", project)


def test_check_notices_a_simulator_that_ignores_its_seed(project, capsys):
    edit(project / "model.py", "default_rng(seed)", "default_rng()")
    run("check", project)
    assert "DIFFERENT outputs" in capsys.readouterr().out


def test_a_project_file_reaches_every_part_of_a_problem(tmp_path):
    (tmp_path / "m.py").write_text(
        "def run(params, seed, agents): return {}\ndef cost(a, b): return 0"
    )
    (tmp_path / "y.csv").write_text("tick;y\n1;1,234\n2;2,000\n")
    (tmp_path / "people.csv").write_text("income\n3\n1\n")
    (tmp_path / "p.toml").write_text(
        """
        simulator = "m.py:run"
        observed = { path = "y.csv", decimal = "," }
        samples = "people.csv"
        agents = '.\\people.csv'
        clusters = "income"
        loss = "m.py:cost"
        constraints = ["n < 3"]
        [parameters]
        n = { type = "integer", low = 1, high = 4, start = 2 }
        mode = { options = ["a", "b"], varies = "agent" }
        """,
        encoding="utf-16",
    )
    problem = read_project(tmp_path / "p.toml").problem
    assert {name: v.tolist() for name, v in problem.observed.items()} == {
        "y": [1.234, 2],
        "income": [1, 3],
    }
    assert (problem.clusters.tolist(), problem.start["n"]) == ([1, 0], 2)
    assert problem.space.violations({"n": 3}) == 1


def test_the_progress_bar_shows_on_a_terminal(project):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "lfi", "calibrate", project, "--budget", "8"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, env=environment, check=True)
    shown = os.read(reader, 100_000).decode(errors="replace")
    os.close(reader), os.close(terminal)
    assert "runs  best loss" in shown


def test_the_demo_beats_both_baselines_beside_a_users_own_modules(tmp_path):
    for name in ("models", "surrogates"):
        (tmp_path / f"{name}.py").write_text("raise RuntimeError")
    done = subprocess.run(
        [sys.executable, "-m", "lfi", "demo"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    table = done.stdout.partition("fresh runs:\n")[2].splitlines()[:3]
    uncalibrated, flat, calibrated = (float(row.split()[-1]) for row in table)
    assert calibrated < 0.07 < flat == 0.126 < uncalibrated
    assert sorted(path.name for path in (tmp_path / "lfi-demo").iterdir()) == [
        "dallas-fit.png",
        "dallas-report.html",
        "dallas.lfi",
    ]
