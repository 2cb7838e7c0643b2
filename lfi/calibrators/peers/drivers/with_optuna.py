from typing import Any

import numpy as np
import optuna


def solve(box: Any, startup: int = 1, population: int | None = None) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    names, kinds = [f"x{i}" for i in range(box.size)], optuna.samplers
    common = {"seed": box.seed, "n_startup_trials": startup}
    sampler = {
        "optuna-tpe": lambda: kinds.TPESampler(multivariate=True, **common),
        "optuna-gp": lambda: kinds.GPSampler(**common),
        "optuna-cma": lambda: kinds.CmaEsSampler(popsize=population, **common),
    }[box.method]()
    study, worst, unit = optuna.create_study(sampler=sampler), 0.0, 0.0
    study.enqueue_trial(dict(zip(names, box.start, strict=True)))
    while box.remaining:
        trial = study.ask()
        (loss,) = box.run([[trial.suggest_float(name, 0, 1) for name in names]])
        if np.isfinite(loss):
            # A logarithm suits the GP, and this one also takes zero and negative losses.
            unit = unit or 1e-6 * abs(loss)
            worst = max(worst, value := float(np.arcsinh(loss / unit)) if unit else 0.0)
        else:
            value = worst + 1 if unit else 30.0
        study.tell(trial, value)
