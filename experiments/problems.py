"""The problems of the MAPE benchmark, and the blocks of time that methods without regimes get."""

import os
from functools import partial

import lfi

from . import held_out, reference, synthetic

PROBLEMS = {
    "wealth": (partial(lfi.example, "wealth"), 10),
    "epidemic": (partial(lfi.example, "epidemic"), 12),
    "predators": (synthetic.predators, 1),
    "cascade": (synthetic.cascade, 1),
    "age_groups": (synthetic.age_groups, 1),
    "dallas": (partial(lfi.example, "housing"), 8),
    "korea": (reference.korea, 8),
    "baltimore": (reference.baltimore, 12),
    "brands": (held_out.brands, 8),
    "commuters": (held_out.commuters, 1),
}


def available() -> list[str]:
    """Korea and Baltimore need the reference data."""
    found = os.environ.get("LFI_REFERENCE_DATA")
    return [name for name in PROBLEMS if found or name not in ("korea", "baltimore")]
