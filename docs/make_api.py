"""Write api.md from the public names' signatures and docstrings."""

import functools
import inspect
import re
import textwrap
from pathlib import Path

import lfi
from lfi.calibrators import Calibrator
from lfi.record import Record

INTRO = """# API

What this page lists is public, and later releases keep it working. Other modules and names are not.
`**running` stands for the [machine's arguments](machines.md), and where a budget is spent also
`seed` and `store`. An argument that recurs is explained where it first stands.
"""
MADE_BY_LFI = {
    *("Result", "Comparison", "PredictionRange", "Task", "Evaluation", "ModelComparison"),
    *("Docking", "Sensitivity", "Validation", "WhatIf", "Backtest", "Progress", "AskedRun"),
}
INTERNAL = {
    "Clustering": {"labels"},
    "Task": {
        *("aside", "carried_on", "component", "costly_constraints", "count_values", "holding"),
        *("holds", "limit_values", "regimes_in", "sparing", "stored"),
    },
}
# Members that stay for the programs that use them, but that a new program has no use for.
UNLISTED = {
    "Case": {"draw", "samples"},
    "Calibrator": {"batch_setting", "settings"},
    "Evaluation": {"comparable", "number", "lasting"},
    "ModelComparison": {"forecasts"},
    "Problem": {
        *("agent_features", "forget", "learn", "may_change", "scored", "settle", "sites_given"),
        "with_calendar",
    },
    "Result": {"data_steps", "individuals", "keyed", "labels", "samples", "timeless"},
    "Task": {"kept", "take_earlier"},
}
# Names whose arguments a page of the guide explains. Here they have a signature and a summary.
GUIDES = {
    **dict.fromkeys(("Choice", "Integer", "Real", "Shares"), "parameters.md#kinds"),
    "Clock": "time.md#labels",
    "Individuals": "problems.md#individuals",
    "Observe": "time.md#observe",
    "Runs": "reuse.md#runs-made-elsewhere",
    "Sample": "problems.md#observed-data",
    "Scenario": "what-if.md#scenarios",
    "batched_simulator": "simulators.md#batches-and-gpus",
    "command_simulator": "simulators.md#a-program",
    "mesa_simulator": "simulators.md#mesa",
    "netlogo_simulator": "simulators.md#netlogo",
    "prediction_range": "uncertainty.md#the-range-of-predictions",
    "read_table": "files.md#options",
    "suite": "comparing.md#suites",
    "tell": "reuse.md#ask-and-tell",
}
MODULES = (lfi, lfi.calibrators, lfi.validation, lfi.testing)


def owners(kind: type) -> list[type]:
    """The classes whose members users know as this one's."""
    return [Record, kind] if kind is lfi.Result else [kind]


def members(kind: type) -> list[str]:
    """A class's public methods and properties. A method or a parameter has only its settings."""
    if kind is not Calibrator and issubclass(
        kind, Calibrator | lfi.Real | lfi.Integer | lfi.Choice
    ):
        return []
    hidden = INTERNAL.get(kind.__name__, ())
    return [
        name
        for owner in owners(kind)
        for name, value in vars(owner).items()
        if name[0] != "_"
        and name not in hidden
        and (
            inspect.isfunction(value)
            or isinstance(value, property | classmethod | functools.cached_property)
        )
    ]


def signature(function) -> str:
    """Without annotations, and with ``...`` for a default that is made anew or is a long list."""
    kept = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    text = str(inspect.Signature([p.replace(annotation=p.empty) for p in kept]))
    return re.sub(r"<factory>|(?<==)\((?:[^,()]+, ){5,}[^,()]+\)", "...", text)


def parsed(value) -> tuple[str, dict[str, str]]:
    """A docstring's prose, and the entries of its Args, Attributes and Raises."""
    text = re.sub(r":\w+:`", "`", inspect.cleandoc(value.__doc__ or "")).replace("``", "`")
    prose, *lists = re.split(r"(?m)^(?:Args|Attributes|Raises):\n", text)
    entries = re.findall(r"(?ms)^(\w+): (.*?)(?=^\w+: |\Z)", textwrap.dedent("".join(lists)))
    generated = re.fullmatch(r"\w+\(.*\)", prose)  # a dataclass without a docstring
    return "" if generated else prose.strip(), {
        name: " ".join(words.split()) for name, words in entries
    }


def entries_of(name: str, value) -> dict[str, str]:
    """Its arguments or fields and then its members, with what the docstrings say of each."""
    entries = parsed(value)[1]
    if not inspect.isclass(value):
        return entries
    for base in value.__mro__[1:]:
        if base is not Calibrator:  # whose attributes are no settings
            entries |= {key: words for key, words in parsed(base)[1].items() if key not in entries}
    if name in MADE_BY_LFI:
        for owner in owners(value):
            fields = inspect.get_annotations(owner)
            entries |= {key: "" for key in fields if key[0] != "_" and key not in entries}
    for member in members(value):
        item = getattr(value, member)
        label = member + signature(item) if callable(item) else member
        entries[label] = " ".join(parsed(item)[0].split())
    unlisted = UNLISTED.get(name, ())
    return {key: words for key, words in entries.items() if key.partition("(")[0] not in unlisted}


def listed(entries: dict[str, str], call: str, said: set[tuple[str, str]]) -> str:
    """A line for each entry that has not been ``said``, and one for the names of the rest."""
    lines, others = [], []
    for key, words in entries.items():
        if words and (key, words) not in said:
            lines.append(f"- `{key}`: {words}")
        elif not re.search(rf"\b{re.escape(key)}\b", call):
            others.append(f"`{key}`")
        said.add((key, words))
    return "\n".join(lines + [f"- {', '.join(others)}"] * bool(others))


def is_error(value) -> bool:
    return inspect.isclass(value) and issubclass(value, BaseException)


def section(name: str, value, said: set[tuple[str, str]]) -> str:
    call = "" if name in MADE_BY_LFI or is_error(value) else f"`{name}{signature(value)}`"
    prose = parsed(value)[0]
    if name in GUIDES:
        summary = prose.partition("\n\n")[0]
        parts = [f"{summary} See the [guide]({GUIDES[name]})."]
    else:
        parts = [prose, listed(entries_of(name, value), call, said)]
    return "\n\n".join(filter(None, [f"### {name}", call, *parts]))


def page() -> str:
    parts, said = [INTRO.strip()], set()
    for module in MODULES:
        parts += [f"## {module.__name__}", parsed(module)[0].partition("\n\n")[0]]
        values = {name: getattr(module, name) for name in module.__all__}
        parts += [section(name, value, said) for name, value in values.items() if callable(value)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
