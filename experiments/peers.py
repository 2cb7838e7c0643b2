"""The peers' settings in the MAPE benchmark. Each gets its best, on a seed that is not scored."""

import json

from .problems import BLOCKS
from .trials import Trial, run

TUNING_SEED = 100
SETTINGS = {
    ("es-mda", 200): [{"rounds": r, "noise": n} for r in (5, 10, 20) for n in (0.1, 0.03, 0.01)],
    ("dfo-ls", 200): [{"radius": 0.1}, {"radius": 0.2}, {"radius": 0.4}],
    ("optuna-cma", 100): [{}, {"population": 6}],
    ("optuna-tpe", 100): [{"startup": 10}, {"startup": 30}],
}


def best_settings(problem: str, method: str, budget: int, stale: bool) -> str:
    blocks = {"blocks": BLOCKS[problem]} if problem in BLOCKS else {}
    tried = [json.dumps(blocks | settings) for settings in SETTINGS[method, budget]]
    rows = run((Trial(problem, method, budget, TUNING_SEED, each) for each in tried), stale)
    return tried[rows["loss"].argmin()]
