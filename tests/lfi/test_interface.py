"""What programs and stores of a release may rely on. Add to these files; change nothing in them."""

import dataclasses
import importlib
import inspect
import shutil
import typing
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer.main

import lfi
from docs.make_api import MADE_BY_LFI, MODULES, members
from lfi.cli.commands import app
from lfi.moved import MOVED
from lfi.project import schema

HERE = Path(__file__).parent


def call(name, function):
    """A line an argument, with its position unless it takes a keyword only."""
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name != "self" and not p.name.startswith("_"):
            where = {p.KEYWORD_ONLY: "", p.VAR_KEYWORD: "**"}.get(p.kind, f"{place}: ")
            yield f"{name}({where}{p.name}{'' if p.default is p.empty else f'={p.default!r}'})"


def described(name, value):
    yield name
    if inspect.isfunction(value):
        yield from call(name, value)
    elif inspect.isclass(value) and not issubclass(value, BaseException):
        if value.__name__ in MADE_BY_LFI:
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            yield from (f"{name}.{field.name}" for field in fields if field.name[0] != "_")
        else:
            yield from call(name, value)
        for member in members(value):
            yield f"{name}.{member}"
            if callable(method := getattr(value, member)):
                yield from call(f"{name}.{member}", method)


def keys(prefix, section):
    for name, field in section.model_fields.items():
        yield f"{prefix}{name}"
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if hasattr(kind, "model_fields"):
                yield from keys(f"{prefix}{name}.", kind)


def interface():
    for module in MODULES:
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    yield from (f"method {name}" for name in lfi.calibrators.available())
    yield from (f"example {name}" for name in sorted(entry_points(group="lfi.examples").names))
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {option.opts[0]}" for option in command.params)
    yield from keys("project ", schema.ProjectSpec)


def test_the_public_interface_is_the_pinned_one():
    pinned, found = set((HERE / "interface.txt").read_text().splitlines()), set(interface())
    assert not sorted(pinned - found), "programs that use these would break"
    assert not sorted(found - pinned), "add these to interface.txt, if they are meant to stay"


def test_a_moved_module_keeps_its_old_path():
    from lfi.problem.tables.text import decode

    assert decode.__module__ == "lfi.data.tables.text"
    for old, new in MOVED.items():
        assert importlib.import_module(old) is importlib.import_module(new)


def stored_problem():
    """The problem of format-1.store, whose runs need no random numbers of any library."""

    def simulate(params, seed):
        if seed % 7 == 0:
            raise ValueError("no equilibrium")
        level = params["rate"] * params["wards"] + params["care"][-1] + len(params["policy"])
        return {"cases": level + seed % 10 / 100, "grid": np.zeros((30, 30))}

    parameters = {
        "rate": lfi.Real(0.1, 3, log=True, varies="time"),
        "care": lfi.Real(0, 1, varies="agent"),
        "wards": lfi.Integer(1, 3),
        "policy": lfi.Choice(["open", "closed"]),
    }
    observed = pd.DataFrame({"date": pd.date_range("2020", periods=4), "cases": [6, 6, None, 9]})
    agents = pd.DataFrame({"town": ["x", "y"] * 300, "job": ["a", None] * 300})
    agents["born"] = pd.to_datetime(["1990-01-01", None] * 300)
    return lfi.Problem(
        simulate,
        parameters,
        observed,
        agents=agents,
        clusters="town",
        constraints="wards < 3",
        name="fixture",
    )


def test_a_store_of_format_1_opens_whole_and_goes_on(tmp_path):
    store = shutil.copy(HERE / "format-1.store", tmp_path / "old.lfi")
    old, problem = lfi.load(store, "random"), stored_problem()
    assert (old.runs, old.seed, old.name, old.finished) == (8, 3, "fixture", True)
    assert old.time.equals(problem.time) and old.clusters.tolist() == [0, 1] * 300
    np.testing.assert_array_equal(old.observed["cases"], [6, 6, np.nan, 9])
    runs = [old.run(number) for number in old.history.index]
    assert 0 < old.failures == sum(run.seed % 7 == 0 for run in runs)
    for run in runs:
        if run.error:
            assert "no equilibrium" in run.traceback
        else:
            np.testing.assert_equal(run.outputs, problem.run(run.params, run.seed))
    check = [run.outputs["cases"] for run in runs[-3:] if run.outputs]
    assert old.loss == pytest.approx(np.nanmean(abs(np.mean(check, 0) / old.observed["cases"] - 1)))
    assert not lfi.load(store, "cma").finished
    assert "Clusters of agents" in old.report(tmp_path / "report.html").read_text()
    longer = lfi.calibrate(problem, "random", 14, seed=3, store=store)
    assert longer.runs == 14 and longer.history[:8].equals(old.history)
