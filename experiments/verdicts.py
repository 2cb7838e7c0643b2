"""How often ``validate`` passes right models, and flags wrong ones in the right place.

    python -m experiments.verdicts [true] [wrong] [unseen] [answers] [alarms] [agents] [folder]

Fits are kept in the folder, if one is given. Checks were tuned on data sets numbered below 2,000,
where these begin. The models and faults marked as unseen were kept out of tuning.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import lfi

from .tables import markdown

DAYS, BUDGET, FIRST = 70, 300, 2000
days, DATES = np.arange(DAYS), pd.date_range("2021-03-01", periods=DAYS, name="date")


def outbreak(p, rng, people=20_000, first=40):
    s, i, cases = people - first, first, []
    for _ in days:
        new = rng.binomial(s, -np.expm1(-p["beta"] * i / people))
        s, i = s - new, i + new - rng.binomial(i, p["gamma"])
        cases.append(new)
    return {"y": np.array(cases)}


def curve(p, rng):
    s, i, cases = 0.998, 0.002, []
    for _ in days:
        new = s * -np.expm1(-p["beta"] * i)
        s, i = s - new, i + new - p["gamma"] * i
        cases.append(20_000 * new)
    return {"y": np.array(cases)}


def beds(p, rng):
    found = [rng.poisson(p["arrivals"] / (1 - p["stay"]))]
    for _ in days:
        found.append(rng.binomial(found[-1], p["stay"]) + rng.poisson(p["arrivals"]))
    return {"y": np.array(found[1:])}


def prices(p, rng):
    found = [0.0]
    for shock in rng.normal(0, p["noise"], DAYS):
        found.append(p["memory"] * found[-1] + shock)
    return {"y": 10 + np.array(found[1:])}


def adoption(p, rng):
    found = [0]
    for _ in days:
        found.append(found[-1] + rng.binomial(3000 - found[-1], p["own"] + p["peers"] * found[-1]))
    return {"y": np.array(found[1:])}


def clinic(p, rng):
    visits = rng.poisson(p["rate"] * (1 + p["swing"] * np.sin(days / 6)))
    return {"y": visits, "calls": rng.poisson(0.5 * p["rate"], DAYS)}


def ricker(p, rng):
    found = [1.0]
    for shock in rng.normal(0, p["noise"], DAYS):
        found.append(found[-1] * np.exp(p["r"] * (1 - found[-1] / 5) + shock))
    return {"y": np.array(found[1:])}


def walk(p, rng):
    return {"y": rng.normal(p["drift"], p["step"], DAYS).cumsum() + rng.normal(0, 0.5, DAYS)}


def prey(p, rng):
    hares, lynx, rows = 400, 60, []
    for _ in days:
        eaten = rng.binomial(hares, -np.expm1(-p["hunt"] * lynx / 500))
        hares += rng.poisson(p["birth"] * hares * np.exp(-hares / 1500) + 1) - eaten
        lynx = rng.binomial(lynx, 0.8) + rng.poisson(0.3 * eaten + 1)
        rows.append((hares, lynx))
    return dict(zip(("y", "lynx"), np.transpose(rows), strict=True))


@dataclass(frozen=True)
class Model:
    """Attributes:
    values: For each parameter its bounds, and then the range that truths are drawn from.
    by_mean: Whether the mean run fixes the parameters, so that a point fit can be right.
    """

    run: Callable
    values: dict[str, tuple[float, float, float, float]]
    by_mean: bool = True
    report: Callable = lambda y, rng: y
    by_time: bool = False

    def simulate(self, params, seed):
        return self.run(params, np.random.default_rng(seed))

    def draw(self, rng):
        truth = {name: rng.uniform(*ends[2:]) for name, ends in self.values.items()}
        if self.by_time:
            truth = {n: np.where(days < rng.integers(15, 45), v, 1.6 * v) for n, v in truth.items()}
        while (data := self.run(truth, rng))["y"].sum() < 30 and self.run is spark:
            pass  # only an outbreak that took off is ever reported
        return truth, data | {"y": self.report(data["y"], rng)}

    def problem(self, data, fit):
        varies = "time" if self.by_time else None
        parameters = {n: lfi.Real(*ends[:2], varies=varies) for n, ends in self.values.items()}
        simulate, options = self.simulate, {"default": {}, "own": {"loss": own_loss}}
        return lfi.Problem(
            lambda params, seed: simulate(params, seed),
            parameters,
            pd.DataFrame(data, DATES).reset_index(),
            **options.get(fit, {"loss": fit}),
        )


def spark(p, rng):
    return outbreak(p, rng, 3000, 2)


def own_loss(outputs, observed):
    return sum(
        ((outputs[n] - y) ** 2 / (np.abs(outputs[n] + y) + 2)).sum() for n, y in observed.items()
    )


EPIDEMIC = {"beta": (0.1, 1, 0.3, 0.45), "gamma": (0.03, 0.5, 0.1, 0.18)}
MODELS = {
    "epidemic": Model(outbreak, EPIDEMIC),
    "equations": Model(curve, EPIDEMIC, report=lambda y, rng: y * rng.lognormal(0, 0.08, DAYS)),
    "visits": Model(
        lambda p, rng: {"y": rng.poisson(p["rate"], DAYS)}, {"rate": (10, 300, 60, 150)}
    ),
    "clinic": Model(clinic, {"rate": (10, 300, 60, 150), "swing": (0, 0.9, 0.2, 0.6)}),
    "beds": Model(beds, {"stay": (0.05, 0.95, 0.4, 0.7), "arrivals": (5, 150, 40, 70)}, False),
    "prices": Model(prices, {"memory": (-0.5, 0.99, 0.3, 0.85), "noise": (0.05, 2, 0.3, 1)}, False),
    "adoption": Model(adoption, {"own": (0, 0.02, 0.003, 0.01), "peers": (0, 1e-4, 2e-5, 5e-5)}),
    "rare": Model(
        lambda p, rng: {"y": rng.poisson(p["start"] * np.exp(p["rate"] * days))},
        {"start": (0.02, 4, 0.2, 0.8), "rate": (-0.05, 0.08, 0.01, 0.03)},
    ),
    "regimes": Model(
        lambda p, rng: {"y": rng.poisson(p["rate"])}, {"rate": (5, 150, 30, 60)}, by_time=True
    ),
    "spark": Model(spark, {"beta": (0.1, 1, 0.4, 0.6), "gamma": (0.03, 0.5, 0.15, 0.25)}, False),
}
UNSEEN_MODELS = {
    "ricker": Model(ricker, {"r": (0.5, 3, 1.2, 2.4), "noise": (0.01, 0.5, 0.05, 0.2)}, False),
    "walk": Model(walk, {"drift": (-1, 1, -0.3, 0.3), "step": (0.05, 3, 0.5, 1.5)}, False),
    "prey": Model(prey, {"hunt": (0.2, 2, 0.7, 1), "birth": (0.05, 0.6, 0.2, 0.3)}),
}


# A fault gives the changed series, and says of a row of the table of misses whether it is right.
def wave(y, rng):
    day = rng.integers(45, 62)
    extra = 0.45 * y.max() * np.exp(-0.5 * ((days - day) / 3.5) ** 2)
    return y + rng.poisson(extra), lambda m: _covers(m, day - 3, day + 3, 30)


def trend(y, rng):
    return y * (1 + rng.choice([-0.2, 0.2]) * (days / 34.5 - 1)), lambda m: m.kind == "trend"


def weekly(y, rng):
    return y * np.where(days % 7 > 4, 0.75, 1.1), lambda m: m.kind == "cycle"


def sudden(y, rng):
    day = rng.integers(22, 48)

    def right(m):
        edges = np.array([m.first_row, m.last_row + 1])
        return m.kind in ("break", "level") and np.abs(edges - day).min() <= 3

    return y * np.where(days < day, 1, rng.choice([0.7, 1.4])), right


def noisier(y, rng):
    return y * rng.gamma(25, 1 / 25, DAYS), lambda m: m.kind == "spread"


def backlog(y, rng):
    y, day = y.copy(), rng.integers(20, 40)
    y[day + 2], y[day : day + 2] = y[day : day + 3].sum(), 0
    return y, lambda m: _covers(m, day - 1, day + 3, 10)


def spell(y, rng):
    day = rng.integers(15, 40)
    return y * np.where((days >= day) & (days < day + 10), 0.6, 1), lambda m: _covers(
        m, day, day + 10, 20
    )


def smoothed(y, rng):
    mean = np.convolve(np.pad(y, 2, "edge"), np.ones(5) / 5, "valid")
    return mean, lambda m: m.kind in ("spread", "memory")


def _covers(miss, first, last, longest):
    short = miss.last_row - miss.first_row < longest
    return short and miss.first_row <= last and miss.last_row >= first


# An epidemic's parameters absorb a trend, and equations claim no noise: neither is a miss.
STEADY, ALL = ("visits", "clinic", "beds"), ("epidemic", "visits", "clinic", "beds", "equations")
FAULTS = {
    "a missing wave": (wave, ALL),
    "a trend": (trend, STEADY),
    "a weekly pattern": (weekly, ALL),
    "a break": (sudden, ALL),
    "too little noise": (noisier, ALL[:4]),
}
UNSEEN_FAULTS = {
    "a backlog": (backlog, ALL),
    "ten days of low reports": (spell, ALL),
    "smoothed data": (smoothed, ALL[:4]),
}
ALARMS = {
    "better fit": "from a better fit",
    "forecast": "The forecast fails",
    "not pinned": "does not pin down",
    "needless regimes": "only be fitting noise",
}
FITS = ("default", "rmse", "default", "own", "default", "mape")


@dataclass
class Case:
    group: str
    name: str
    fit: str
    number: int
    problem: lfi.Problem
    truth: dict
    right: Callable | None = None

    def result(self, folder):
        name = f"{self.group} {self.name} {self.fit} {self.number}.lfi"
        return lfi.calibrate(self.problem, budget=BUDGET, store=folder and folder / name)


def case(name, number, fault=None, group="true", fit=None):
    model = (MODELS | UNSEEN_MODELS)[name]
    rng = np.random.default_rng([number, *f"{name} {group}".encode()])
    (truth, data), right = model.draw(rng), None
    if fault:
        y, right = fault(data["y"], rng)
        data["y"] = y if (data["y"] % 1).any() else np.floor(y + rng.random(DAYS))
    fit = fit or (FITS[number % len(FITS)] if model.by_mean else "default")
    return Case(group, name, fit, number, model.problem(data, fit), truth, right)


def true_cases(models, count, first=FIRST) -> Iterator[Case]:
    return (case(name, first + n) for name in models for n in range(count))


def wrong_cases(faults, count, first=FIRST) -> Iterator[Case]:
    for group, (fault, names) in faults.items():
        for n in range(count):
            yield case(names[n * len(names) // count], first + n, fault, group)


def judged(own: Case, result: lfi.Result) -> dict:
    """A wrong model is spared the forecast's check, which is slow and could only flag more."""
    options = {"holdout": 1e-3} if own.right else {}
    found = lfi.validation.validate(own.problem, result, store=None, **options)
    grade, misses = found.findings[0].grade, found.tables.get("misses", pd.DataFrame())
    row = {"group": own.group, "model": own.name, "fit": own.fit, "number": own.number}
    row |= {"passed": grade == "good", "care": grade == "care", "rejected": grade == "bad"}
    if own.right:
        rows = [m for m in misses.itertuples() if m.Index == "y"]
        row["placed"] = any(own.right(m) for m in rows)
        row["placed first"] = bool(rows) and misses.index[0] == "y" and own.right(rows[0])
        row["other series"] = bool((misses.index != "y").any())
    said = [f.text for f in found.findings if f.grade != "good"]
    if not own.right:
        row["miss"] = len(misses) > 0
        row |= {name: any(words in text for text in said) for name, words in ALARMS.items()}
        row["caution"] = bool(result.details.get("cautions"))
    row["widened"] = max(result.details.get("misfit", {}).values(), default=1) > 1
    print(*row.values(), *said, sep=" | ", file=sys.stderr, flush=True)
    return row


def rates(cases, folder, by) -> str:
    table = pd.DataFrame([judged(own, own.result(folder)) for own in cases])
    table = table.drop(columns="number").assign(sets=1, all="all")
    counts = [table.groupby(key, sort=False).sum(numeric_only=True) for key in (by, "fit", "all")]
    return markdown(pd.concat(counts).rename_axis(by))


def at(own: Case, params: dict) -> lfi.Result:
    """A result whose answer is ``params``."""
    result = lfi.calibrate(own.problem, "random", 4)
    return replace(result, best=params, n_values=None, details={})


def alarms(models, count, first=FIRST) -> str:
    """Each check's false alarms, with the truth as the answer. Forecasts are left out."""
    tables = []
    for name in models:
        for n in range(first, first + count):
            own = case(name, n, fit="rmse")
            found = lfi.validation.validate(own.problem, at(own, own.truth), seed=n, holdout=1e-3)
            text = " ".join(f.text for f in found.findings)
            more = {
                "any miss": "misses" in found.tables,
                "better fit": ALARMS["better fit"] in text,
            }
            tables.append((found.tables["checks"], more | {"model": name}))
    chances, verdicts = pd.concat(t for t, _ in tables), pd.DataFrame(v for _, v in tables)
    shares = {f"under {level}": (chances < level).sum() / chances.count() for level in (0.05, 0.01)}
    by_check = (100 * pd.DataFrame(shares)).assign(series=chances.count()).rename_axis("check, %")
    by_model = verdicts.assign(sets=1).groupby("model", sort=False).sum()
    by_model.loc["all"] = by_model.sum()
    return markdown(by_check, 2) + "\n" + markdown(by_model)


def answers(count, first=FIRST) -> str:
    """Answers that lie so many standard deviations from an exact posterior's mean."""
    rows = []
    for n in range(first, first + count):
        own = case("visits", n, fit="rmse")
        mean = own.problem.observed["y"].mean()
        for off in (2, 4, 6, 11):
            result = at(own, {"rate": mean + (-1) ** n * off * np.sqrt(mean / DAYS)})
            found = lfi.validation.validate(own.problem, result, seed=n, holdout=1e-3)
            text = " ".join(f.text for f in found.findings)
            flagged = found.findings[0].grade in ("bad", "care")
            rows.append((off, 1, flagged, ALARMS["better fit"] in text))
    table = pd.DataFrame(rows, columns=["off", "sets", "flagged", "better fit found"])
    return markdown(table.groupby("off").sum())


def agents(count, first=FIRST) -> str:
    """The share of a town of 20,000 that falls ill, by models with other numbers of agents."""
    rows = []
    for fault in (None, wave):
        for n in range(first, first + count):
            rng = np.random.default_rng([n, 9])
            truth, data = MODELS["epidemic"].draw(rng)
            y = fault(data["y"], rng)[0] if fault else data["y"]
            for people in (5_000, 20_000, 200_000, 2_000_000):

                def shares(p, rng, people=people):
                    return {"y": outbreak(p, rng, people, people // 500)["y"] / people}

                problem = Model(shares, EPIDEMIC).problem({"y": y / 20_000}, "rmse")
                result = lfi.calibrate(problem, budget=100, start=truth)
                found = lfi.validation.validate(problem, result, holdout=1e-3)
                flagged = found.findings[0].grade in ("bad", "care")
                rows.append(("a missing wave" if fault else "right", people, flagged))
    table = pd.DataFrame(rows, columns=["model", "agents", "flagged"])
    return markdown(table.pivot_table("flagged", "model", "agents", "sum"))


def main(words: list[str]) -> None:
    parts = {
        "true": lambda: rates(true_cases(MODELS, 10), folder, "model"),
        "wrong": lambda: rates(wrong_cases(FAULTS, 20), folder, "group"),
        "unseen": lambda: (
            rates(true_cases(UNSEEN_MODELS, 5), folder, "model")
            + rates(wrong_cases(UNSEEN_FAULTS, 10), folder, "group")
        ),
        "answers": lambda: answers(20),
        "alarms": lambda: alarms(MODELS | UNSEEN_MODELS, 30),
        "agents": lambda: agents(8),
    }
    folder = next((Path(word) for word in words if word not in parts), None)
    warnings.simplefilter("ignore")
    for name in [word for word in words if word in parts] or parts:
        print(f"{name}\n\n{parts[name]()}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
