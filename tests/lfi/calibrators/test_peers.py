import importlib.util

import numpy as np
import pytest

import lfi
from experiments import exact
from lfi.calibrators.peers import environments


@pytest.mark.parametrize("method", ["optuna-tpe", "optuna-cma", "dfo-ls", "es-mda"])
def test_an_optimiser_finds_the_line_past_failures_and_constraints(line, method):
    def fail(params, seed):
        if params["b"] > 3.7:
            raise ValueError("too steep")

    result = lfi.calibrate(line(fail, loss="rmse", constraints="a + b < 7"), method, 120)
    assert result.runs <= 120
    assert (result.best["a"], result.best["b"]) == pytest.approx((3, 1), abs=0.25)


def test_a_peer_resumes_to_the_same_result(line, tmp_path, same):
    calls = []

    def stop(params, seed):
        calls.append(seed)
        if len(calls) == 20:
            raise KeyboardInterrupt

    problem = line(stop)
    with pytest.raises(KeyboardInterrupt):
        lfi.calibrate(problem, "dfo-ls", 40, store=tmp_path / "a.lfi")
    same(
        lfi.calibrate(problem, "dfo-ls", 40, store=tmp_path / "a.lfi"),
        lfi.calibrate(problem, "dfo-ls", 40),
    )


@pytest.mark.filterwarnings("ignore::lfi.ConvergenceWarning")
@pytest.mark.parametrize("method", ["pyabc", "sbi-npe", "sbi-nle"])
def test_a_sampler_comes_near_the_exact_posterior(method):
    if importlib.util.find_spec(method.partition("-")[0]) is None:
        pytest.skip("it needs the extra 'peers'")
    case = exact.TUNED_ON["no_time"]
    result = lfi.calibrate(case.problem(data := case.data(0)), method, 1000)
    off, width = exact.off_and_width(result.posterior, case.posterior(data, 500))
    assert off < 1.5 and 0.6 < width < 3


@pytest.mark.skipif("os.name == 'nt'", reason="it needs POSIX")
def test_a_missing_or_broken_peer_is_named_before_any_run(line, tmp_path, monkeypatch, cli, capsys):
    monkeypatch.setenv("LFI_PEERS", str(tmp_path))
    problem = line(lambda *_: pytest.fail("ran"))
    with pytest.raises(lfi.MethodError, match="lfi peers black-it"):
        lfi.compare(problem, ["random", "black-it"])
    with pytest.raises(lfi.MethodError, match="built-in loss"):
        lfi.calibrate(problem.replace(loss=lambda out, obs: np.sum(out["y"])), "dfo-ls")
    assert cli("peers") is None and "black-it    (not installed)" in capsys.readouterr().out
    environments.venv.create(tmp_path / "dfo-ls", symlinks=True)
    (tmp_path / "dfo-ls/installed").touch()
    with pytest.raises(lfi.MethodError, match="No module named 'numpy'"):
        lfi.calibrate(problem, "dfo-ls")
