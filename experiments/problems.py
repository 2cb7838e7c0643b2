"""The problems of the MAPE benchmark, and the blocks of time that methods without regimes get."""

from functools import partial

import lfi

from . import reference, synthetic

PROBLEMS = {
    "wealth": (partial(lfi.example, "wealth"), 10),
    "epidemic": (partial(lfi.example, "epidemic"), 12),
    "predators": (synthetic.predators, 1),
    "cascade": (synthetic.cascade, 1),
    "age_groups": (synthetic.age_groups, 1),
    "dallas": (partial(lfi.example, "housing"), 8),
    "korea": (reference.korea, 8),
    "baltimore": (reference.baltimore, 12),
}
