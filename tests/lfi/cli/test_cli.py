import os
import pty
import subprocess
import sys

import numpy as np
import pytest

import lfi


@pytest.fixture
def project(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("new", "my fit") is None
    return tmp_path / "my fit"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_new_project_checks_calibrates_and_finds_its_truth(cli, project, capsys):
    assert cli("check", project) is None
    assert "40 steps, day 1 to day 40" in capsys.readouterr().out
    assert cli("calibrate", project / "project.toml", "--workers", 2) is None
    assert capsys.readouterr().err == ""
    result = lfi.load(project / "project.lfi")
    assert result.best["gamma"] == pytest.approx(0.15, abs=0.02)
    assert np.abs(result.best["beta"] - np.where(np.arange(40) < 12, 0.4, 0.2)).mean() < 0.03
    low, high = result.intervals().loc["gamma", ["low", "high"]]
    assert 0.13 < low < high < 0.17
    assert (project / "project-fit.png").stat().st_size > 10_000
    assert "already has" in cli("new", project)


def test_compare(cli, project, capsys):
    options = ["--budget", 20, "--seeds", 2, "--score-runs", 2, "--methods", "cma, random"]
    assert cli("compare", project, *options, "--checkpoints", 2) is None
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
        ("project.toml", '# loss = "mape"', "loss = mape", "line 4"),
        ("project.toml", '"auto"', '"emulater"', "Did you mean 'emulator'"),
        ("project.toml", "seed = 0", "settings = { batchsize = 4 }", "Did you mean 'batch_size'"),
        ("project.toml", ":simulate", ":simulat", "Did you mean 'simulate'"),
        ("project.toml", '"cases.csv"', '"case.csv"', "Did you mean 'cases.csv'"),
        ("project.toml", '"model.py:simulate"', "{ comand = [] }", "Did you mean 'command'"),
        ("project.toml", '"model.py:simulate"', "{ steps = 3 }", "exactly one of"),
        (
            "project.toml",
            '"model.py:simulate"',
            '{ command = ["x"], tensors = true }',
            "no setting",
        ),
        ("model.py", "import numpy", "import nunpy", "line 3: ModuleNotFoundError"),
        ("model.py", '"gamma"', '"gama"', "KeyError: 'gama'"),
        ("cases.csv", "cases", "case", "Did you mean 'cases'"),
    ],
)
def test_mistakes_get_a_message(cli, project, file, old, new, words):
    edit(project / file, old, new)
    assert words in cli("check", project)


def test_check_notices_a_simulator_that_ignores_its_seed(cli, project, capsys):
    edit(project / "model.py", "default_rng(seed)", "default_rng()")
    cli("check", project)
    assert "DIFFERENT outputs" in capsys.readouterr().out


def test_the_progress_bar_shows_on_a_terminal(project):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "lfi", "calibrate", project, "--budget", "8"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, env=environment, check=True)
    shown = os.read(reader, 100_000).decode(errors="replace")
    os.close(reader), os.close(terminal)
    assert "runs  best loss" in shown


@pytest.mark.parametrize(
    ("options", "method", "most"),
    [
        (["--method", "emulator", "--budget", "100"], "emulator", 0.1),
        pytest.param([], "bayes", 0.1, marks=pytest.mark.slow),
    ],
)
def test_the_demo_beats_both_baselines_beside_a_users_own_modules(tmp_path, options, method, most):
    for name in ("models", "surrogates"):
        (tmp_path / f"{name}.py").write_text("raise RuntimeError")
    command = [sys.executable, "-m", "lfi", "demo", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    # The model is too simple for Dallas, so on some seeds a posterior rightly warns.
    assert done.returncode == 0 and (method == "bayes" or not done.stderr)
    assert "Traceback" not in done.stderr and "RuntimeWarning" not in done.stderr
    table = done.stdout.partition("fresh runs:\n")[2].splitlines()[:3]
    uncalibrated, flat, calibrated = (float(row.split()[-1]) for row in table)
    assert calibrated < most < flat == 0.124 < uncalibrated
    assert f"calibrated ({method})" in table[2]
    assert ("90% interval" in done.stdout) == (method == "bayes")
    assert sorted(path.name for path in (tmp_path / "lfi-demo").iterdir()) == [
        "dallas-fit.png",
        "dallas-report.html",
        "dallas.lfi",
    ]


@pytest.mark.parametrize(
    ("kind", "truth"),
    [
        pytest.param("mesa", {"persuasion": 0.3, "boredom": 0.1}, marks=pytest.mark.slow),
        ("command", {"arrivals": 0.08, "service": 0.12}),
    ],
)
def test_the_other_starters_go_from_new_to_a_report(
    cli, tmp_path, monkeypatch, capsys, kind, truth
):
    monkeypatch.chdir(tmp_path)
    for command in (
        ["new", ".", "--kind", kind],
        ["check", "--prior-runs", 5],
        ["calibrate", "--budget", 70],
        ["validate", "--budget", 30],
        ["what-if", "--budget", 12],
        ["report"],
    ):
        assert cli(*command) is None
    assert lfi.load("project.lfi").best == pytest.approx(truth, rel=0.15)
    assert capsys.readouterr().err == ""
    assert "A seed reproduces its run" in (tmp_path / "project-report.html").read_text()


@pytest.mark.parametrize(
    "simulator", ['{ batched = "m.py:many", max_batch = 2 }', '"m.py:wrapped"']
)
def test_a_batched_simulator_in_a_project_file(cli, tmp_path, simulator):
    (tmp_path / "m.py").write_text(
        "import lfi\ndef many(params, seeds): return {'y': params['a']}\n"
        "wrapped = lfi.batched_simulator(many)"
    )
    (tmp_path / "y.csv").write_text("y\n0.3\n")
    (tmp_path / "p.toml").write_text(
        f'simulator = {simulator}\nobserved = "y.csv"\nparameters.a = {{ low = 0, high = 1 }}'
    )
    assert cli("calibrate", tmp_path / "p.toml", "--budget", 30) is None
    assert lfi.load(tmp_path / "p.lfi").best["a"] == pytest.approx(0.3, abs=0.01)
