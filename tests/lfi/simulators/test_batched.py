import contextlib

import numpy as np
import pytest

import lfi

X = np.linspace(0, 1, 10)


def lines(before=None, **options):
    """The ``line`` fixture, many at a time."""

    def simulate(params, seeds):
        if before:
            before(params, seeds)
        noise = np.array([np.random.default_rng(seed).normal(0, 0.02, X.size) for seed in seeds])
        return {"y": params["a"][:, None] + params["b"][:, None] * X + noise}

    return lfi.batched_simulator(simulate, **options)


def test_batches_give_the_result_of_single_runs(line, same):
    sizes = []
    batched = line().replace(
        simulate=lines(lambda _, seeds: sizes.append(len(seeds)), max_batch=20)
    )
    same(lfi.calibrate(batched, "random", 50), lfi.calibrate(line(), "random", 50))
    assert sizes == [20, 12, 15, 3]


def test_one_bad_run_does_not_fail_its_batch(line, same):
    def fail(params, seeds):
        if np.any(np.asarray(seeds) % 5 == 0):
            raise ValueError("no equilibrium")

    result = lfi.calibrate(line().replace(simulate=lines(fail)), "random", 50, workers=2)
    assert result.failures
    same(result, lfi.calibrate(line(fail), "random", 50))


def test_batches_depend_on_neither_workers_nor_interruptions(line, same, tmp_path):
    calls = []

    def one_stream(params, seeds):
        calls.append(1)
        if len(calls) == 3 and (tmp_path / "stop").exists():
            raise KeyboardInterrupt
        return {"y": params["a"][:, None] + np.random.default_rng(seeds).random((len(seeds), 10))}

    problem = line().replace(simulate=lfi.batched_simulator(one_stream, max_batch=5))
    together = lfi.calibrate(problem, "random", 50, workers=2)
    (tmp_path / "stop").touch()
    with contextlib.suppress(KeyboardInterrupt):
        lfi.calibrate(problem, "random", 50, store=tmp_path / "a.lfi")
    assert lfi.load(tmp_path / "a.lfi").runs == 10
    same(together, lfi.calibrate(problem, "random", 50, store=tmp_path / "a.lfi"))


def test_every_kind_arrives_as_a_tensor_with_a_row_a_run():
    seen = {}

    def simulate(params, seeds, steps, device):
        seen.update(params, seeds=seeds, device=device)
        return {"y": params["path"].requires_grad_() * 2}

    parameters = {
        "path": lfi.Real(0, 1, varies="time"),
        "own": lfi.Integer(0, 3, varies="agent", shape=2),
        "level": lfi.Choice([0.5, 2.0]),
        "pair": lfi.Choice([(1, 2), "none"]),
    }
    batched = lfi.batched_simulator(simulate, tensors=True)
    problem = lfi.Problem(
        batched, parameters, {"y": [1] * 6}, agents=[0] * 4, clusters=[0, 0, 1, 1]
    )
    result = lfi.calibrate(problem, "random", 9, device="cpu:0")
    assert seen.pop("device") == "cpu:0"
    assert {name: (tuple(v.shape), str(v.dtype)) for name, v in seen.items()} == {
        "path": ((3, 6), "torch.float32"),
        "own": ((3, 4, 2), "torch.int64"),
        "level": ((3,), "torch.float32"),
        "pair": ((3,), "object"),
        "seeds": ((3,), "torch.int64"),
    }
    assert result.fitted["y"] == pytest.approx(2 * result.best["path"])


def test_outputs_without_a_row_a_run_are_a_mistake(line):
    with pytest.raises(lfi.ProblemError, match=r"a row a run, but 'y' has shape \(10,\)"):
        lfi.calibrate(line().replace(simulate=lfi.batched_simulator(lambda *_: {"y": X})), "random")
