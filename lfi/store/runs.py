"""One run's outputs as bytes, with their labels."""

import json

import numpy as np

from ..problem.outputs import EarlyEnd, Labelled, Outputs
from ..problem.time.clock import labels_at, places
from .codec import pack, unpack

_MARK = "\0"  # starts the names of the arrays that are no outputs


def pack_run(run: Outputs) -> bytes:
    """The outputs; then, if there is more to keep, a line of JSON as the name of an empty array,
    each distinct set of time labels, and the parameters that an ``Observe`` names."""
    if not isinstance(run, Labelled) or not any(vars(run).values()):
        return pack(run)
    axes = {id(labels): labels for labels in run.times.values()}
    order = {key: place for place, key in enumerate(axes)}
    about = {
        "axes": [[labels.name, labels.dtype.kind == "M"] for labels in axes.values()],
        "times": {name: order[id(labels)] for name, labels in run.times.items()},
        "params": list(run.params),
        "keyed": sorted(run.keyed),
        "remarks": run.remarks,
        "short": run.short,
        "numbered": run.numbered,
    } | ({"tables": run.tables} if run.tables else {})
    more = {_MARK + json.dumps(about): np.empty(0)}
    arrays = [*map(places, axes.values()), *run.params.values()]
    return pack(run | more | {f"{_MARK}{i}": array for i, array in enumerate(arrays)})


def unpack_run(blob: bytes) -> Outputs:
    arrays = unpack(blob)
    if not (marked := [name for name in arrays if name.startswith(_MARK)]):
        return arrays
    about, (_, *more) = json.loads(marked[0][1:]), [arrays.pop(name) for name in marked]
    axes = [labels_at(more[i], dated, name) for i, (name, dated) in enumerate(about["axes"])]
    run = Labelled(arrays)
    run.times = {name: axes[place] for name, place in about["times"].items()}
    run.params = dict(zip(about["params"], more[len(axes) :], strict=True))
    run.keyed, run.remarks = set(about["keyed"]), about["remarks"]
    run.numbered, run.tables = about["numbered"], about.get("tables", {})
    if short := about["short"]:
        run.short = EarlyEnd(short[0], tuple(short[1]), *short[2:])
    return run
