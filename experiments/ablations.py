"""What the papers' parts are worth, each where it should help. Name the parts to run.

hmm, beta, vae, acquisitions, decomposition, households
"""

import warnings
from dataclasses import dataclass, field
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

import lfi
from lfi.calibrators import Calibrator, Dynamic, Heterogeneous, Meta
from lfi.problem.agents import agent_features
from lfi_models import wealth

from .options import compare, words
from .tables import markdown

SEEDS = range(100, 108)


@dataclass(frozen=True)
class Swapped(Calibrator):
    """A method with one of its parts replaced."""

    name = "swapped"
    method: Calibrator
    part: str
    stand_in: object = field(repr=False)

    def search(self, task):
        with patch(self.part, self.stand_in):
            return self.method.search(task)


def table(problems, methods, budget, score) -> str:
    """Medians; a star marks one that differs from the first method's (Wilcoxon's test at 5%)."""
    from scipy.stats import wilcoxon

    trials = compare(problems, methods, budget, SEEDS, checkpoints=1, score_runs=20).trials
    rows = {}
    for name, own in trials.groupby("problem", sort=False):
        scores = own.pivot(index="seed", columns="method", values=score)[list(methods)]
        apart = scores.sub(scores.iloc[:, 0], axis=0)
        rows[name] = {
            m: f"{scores[m].median():.3g}" + "*" * int(d.any() and wilcoxon(d).pvalue < 0.05)
            for m, d in apart.items()
        }
    return markdown(pd.DataFrame(rows).T.rename_axis(score))


def levels(values, spells, noise):
    """Visits follow a rate that moves among ``values`` at random times."""

    def simulate(params, seed):
        return {"visits": 2 + np.random.default_rng(seed).normal(params["rate"], noise)}

    def draw(seed):
        rng, steps = np.random.default_rng([seed, 1]), 120
        cuts = rng.choice(np.arange(4, steps, 4), spells - 1, replace=False)
        spell = (np.arange(steps)[:, None] >= cuts).sum(axis=1)
        truth = {"rate": np.array(values)[spell % len(values)]}
        data, parameters = simulate(truth, 10**6 + seed), {"rate": lfi.Real(0, 1, varies="time")}
        return lfi.Problem(simulate, parameters, data, loss="rmse", truth=truth)

    return draw


def wealth_with(known):
    def draw(seed):
        problem = wealth.problem(known)
        data = problem.run(problem.truth, 10**6 + seed)
        return problem.replace(observed=data, loss="mape")

    return draw


def hmm() -> str:
    def blocks(count):
        return Swapped(
            Dynamic(),
            "lfi.calibrators.dynamic.shared_regimes",
            lambda tables, _: np.arange(len(tables[0])) * count // len(tables[0]),
        )

    problems = {
        "wealth": wealth_with("consumption"),
        "two levels, 3 spells": levels([0.3, 0.7], 3, 0.1),
        "two levels, 12 spells": levels([0.3, 0.7], 12, 0.1),
        "three levels, 12 spells": levels([0.2, 0.8, 0.5], 12, 0.1),
    }
    methods = {"HMM": Dynamic()} | {f"{count} blocks": blocks(count) for count in (4, 12, 30)}
    return table(problems, methods, 200, "parameter_error")


def beta() -> str:
    drawn = Dynamic(rule="regime")
    normal = Swapped(
        drawn, "lfi_surrogates.beta.Beta.draw", lambda b, rng: rng.normal(b.mean, b.sd).clip(0, 1)
    )
    problems = {
        "wealth": wealth_with("consumption"),
        "levels near the bounds": levels([0.03, 0.97], 4, 0.1),
    }
    methods = {"Beta": drawn, "clipped normal": normal, 'rule="mode"': Dynamic()}
    return table(problems, methods, 200, "parameter_error")


def acquisitions() -> str:
    def tipping(seed):
        """Each of six groups joins only past a threshold, so the loss is flat and then steep."""

        def simulate(params, seed):
            zeal = params["zeal"][::50]
            pressure = 0.7 * zeal + 0.3 * zeal.mean()
            joined = np.where(pressure > 0.55, expit(6 * (pressure - 0.7)), 0.02)
            return {"joined": np.random.default_rng(seed).binomial(2000, joined)}

        truth = {"zeal": np.repeat(np.random.default_rng([seed, 1]).uniform(0.55, 0.95, 6), 50)}
        return lfi.Problem(
            simulate,
            {"zeal": lfi.Real(0, 1, varies="agent")},
            simulate(truth, 10**6 + seed),
            agents={"group": np.repeat(np.arange(6), 50)},
            clusters="group",
            loss="rmse",
            truth=truth,
        )

    from lfi_surrogates.gp import weighted_improvement

    plain = Swapped(
        Heterogeneous(mix=(0, 0, 0, 1)),
        "lfi_surrogates.gp.weighted_improvement",
        lambda gain, sd, _: weighted_improvement(gain, sd, 0.5),
    )
    problems = {"wealth": wealth_with("income"), "tipping points": tipping}
    return table(problems, {"the mix": Heterogeneous(), "EI alone": plain}, 100, "parameter_error")


def decomposition() -> str:
    methods = {}
    for name in ("emulator", "nsga2"):
        methods |= {f"meta with {name}": Meta(optimiser=name), name: name}
    pairs = [dict(list(methods.items())[i : i + 2]) for i in (0, 2)]
    airline = {"airline": lfi.example("airline")}
    return "\n".join(table(airline, pair, 100, "loss") for pair in pairs)


def households() -> str:
    def alike(problem):
        parameters = {
            name: lfi.Real(kind.low, kind.high) if kind.varies == "agent" else kind
            for name, kind in problem.parameters.items()
        }
        return problem.replace(parameters=parameters, truth=None)

    rows = {}
    for name in ("housing", "wealth"):
        problem = lfi.example(name).replace(loss="mape")
        both = {"by cluster": problem, "all alike": alike(problem)}
        trials = compare(both, ["auto"], 200, SEEDS[:5], checkpoints=1).trials
        rows[name] = trials.groupby("problem", sort=False)["loss"].median()
    return markdown(pd.DataFrame(rows).T.rename_axis("MAPE"))


def populations(rng, count=1500):
    """Agents of four kinds, described in several ways."""
    kind = rng.integers(4, size=count)
    traits = np.array([[0, 0], [4, 0], [0, 4], [4, 4]])[kind] - 2 + rng.normal(0, 0.8, (count, 2))
    mixed = traits @ rng.normal(size=(2, 60))
    yield "2 attributes", traits, kind
    yield "60 correlated attributes", mixed + rng.normal(0, 2, mixed.shape), kind
    bent = np.sin(mixed / 2 + rng.uniform(0, 6, 60))
    yield "60 bent attributes", bent + rng.normal(0, 0.3, bent.shape), kind
    time = np.linspace(0, 1, 100)
    paths = traits[:, :1] * time + 0.7 * traits[:, 1:] * np.sin(6 * time)
    yield "trajectories", paths + rng.normal(0, 0.08, paths.shape).cumsum(axis=1), kind


def vae() -> str:
    """The adjusted Rand index against the true kinds. All are told their number."""
    from sklearn.decomposition import PCA
    from sklearn.metrics import adjusted_rand_score
    from sklearn.mixture import GaussianMixture

    from lfi_surrogates.clusters import cluster_agents

    def mixture(x):
        return GaussianMixture(4, n_init=4, random_state=0).fit_predict(x)

    ways = {
        "VAE": lambda x: cluster_agents(x, 4),
        "GMM alone": mixture,
        "PCA, then GMM": lambda x: mixture(PCA(min(4, x.shape[1])).fit_transform(x)),
    }
    rows = [
        {"agents": name} | {w: adjusted_rand_score(kind, way(x)) for w, way in ways.items()}
        for seed in SEEDS[:5]
        for name, agents, kind in populations(np.random.default_rng(seed))
        for x in [agent_features(agents)]
    ]
    return markdown(pd.DataFrame(rows).groupby("agents", sort=False).median())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        part.__name__: part for part in (hmm, beta, vae, acquisitions, decomposition, households)
    }
    for name in words(__doc__) or parts:
        print(parts[name](), flush=True)
