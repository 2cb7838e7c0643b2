"""Shares, fixed and ordered values, and equalities: their charts, priors and errors."""

import itertools

import numpy as np
import pytest
from scipy import stats

import lfi
from lfi import Integer, Real
from lfi.calibrators import Task
from lfi.calibrators.posterior.runs import ReferenceTable
from lfi.problem.parameters import Fixed, Shares
from lfi.validation import sensitivity


def problem_of(parameters, *constraints, **options):
    def simulate(params, seed):
        return {"y": np.ones(6)}

    return lfi.Problem(simulate, parameters, {"y": np.ones(6)}, constraints=constraints, **options)


def runs_of(parameters, *constraints):
    task = Task(problem_of(parameters, *constraints), None, 0, np.random.default_rng(0))
    return ReferenceTable(task, task.layout(task.blocks(2)))


def dirichlet(*alpha):
    exact = stats.dirichlet(alpha)
    return exact.mean(), np.sqrt(exact.var())


def sorted_uniform(n):
    exact = stats.beta(np.arange(1, n + 1), np.arange(n, 0, -1))
    return exact.mean(), exact.std()


def listed(rows, weight=lambda row: 1):
    rows = np.array(list(rows), float)
    weights = [weight(row) for row in rows]
    mean = np.average(rows, axis=0, weights=weights)
    return mean, np.sqrt(np.average((rows - mean) ** 2, axis=0, weights=weights))


def rises(params):
    return bool((np.diff(params["s"]) > 0).all())


GRID = (np.arange(120) + 0.5) / 120
UNIT, EIGHT = Real(0, 1), Real(0, 1, shape=(8,))
PRIORS = {
    "shares": ({"s": Shares(5)}, [], 4, dirichlet(1, 1, 1, 1, 1)),
    "dirichlet": (
        {"s": Shares(3, prior=stats.dirichlet([5, 0.5, 2]))},
        [],
        2,
        dirichlet(5, 0.5, 2),
    ),
    "by time": (
        {"s": Shares(3, varies="time", prior=2), "n": "text"},
        [],
        4,
        np.tile(dirichlet(2, 2, 2), 2),
    ),
    "ordered": ({"s": Real(0, 1, shape=(7,), ordered=True)}, [], 7, sorted_uniform(7)),
    "ordered normals": (
        {"s": Real(-9, 9, shape=(2,), ordered=True, prior=stats.norm())},
        [],
        2,
        (np.array([-1, 1]) / np.sqrt(np.pi), np.sqrt([1 - 1 / np.pi] * 2)),
    ),
    "ordered integers": (
        {"s": Integer(1, 3, shape=(4,), ordered=True)},
        [],
        4,
        listed(itertools.combinations_with_replacement([1, 2, 3], 4)),
    ),
    "ordered counts": (
        {"s": Integer(0, 6, shape=(3,), ordered=True, prior=stats.poisson(2))},
        [],
        3,
        listed(
            itertools.combinations_with_replacement(range(7), 3),
            lambda row: stats.poisson.pmf(row, 2).prod(),
        ),
    ),
    "distinct integers": (
        {"s": Integer(0, 7, shape=(6,))},
        ["diff(s) > 0"],
        6,
        listed(itertools.combinations(range(8), 6)),
    ),
    "falling text": ({"s": EIGHT}, ["s[:-1] >= s[1:]"], 8, np.flip(sorted_uniform(8), 1)),
    "chain": (dict.fromkeys("abcde", UNIT), ["a < b < c", "e > d > c"], 5, sorted_uniform(5)),
    "function": ({"s": EIGHT}, [rises], 8, sorted_uniform(8)),
    "sum": ({"s": Real(0, 1, shape=(12,))}, ["sum(s) == 1"], 11, dirichlet(*[1] * 12)),
    "rows": (
        {"s": Real(0, 1, shape=(2, 3)), "total": 1},
        ["sum(s[0]) == total and sum(s[1]) == total"],
        4,
        np.tile(dirichlet(1, 1, 1), 2),
    ),
    "plane": (
        {"a": UNIT, "b": UNIT, "c": Real(0, 2)},
        ["a + 2*b == c"],
        2,
        listed((a, b, a + 2 * b) for a in GRID for b in GRID if a + 2 * b <= 2),
    ),
    "two planes": (
        dict.fromkeys("abcd", UNIT),
        ["a + b == c", "c + d == 1"],
        2,
        listed((a, b, a + b, 1 - a - b) for a in GRID for b in GRID if a + b <= 1),
    ),
    "a prior on a plane": (
        {"a": Real(0, 1, prior=stats.beta(2, 5)), "b": UNIT},
        ["a + b == 1"],
        1,
        dirichlet(2, 5),
    ),
    "priors on all": (
        {"a": Real(0, 1, prior=stats.beta(2, 5)), "b": Real(0, 1, prior=stats.beta(3, 2))},
        ["a + b == 1"],
        1,
        dirichlet(3, 7),
    ),
    "three normals": (
        dict.fromkeys("abc", Real(-9, 9, prior=stats.norm())),
        ["a + b == c + 3"],
        2,
        (np.array([1, 1, -1]), np.sqrt([2 / 3] * 3)),
    ),
    "whole sum": (
        {"s": Integer(0, 4, shape=(4,))},
        ["sum(s) == 5"],
        3,
        listed(row for row in itertools.product(range(5), repeat=4) if sum(row) == 5),
    ),
    "integer and real": (
        {"k": Integer(0, 5), "a": UNIT},
        ["k / 4 + a == 1"],
        1,
        listed((k, 1 - k / 4) for k in range(5)),
    ),
    "equal shares": (
        {"s": Shares(3)},
        ["s[0] == s[1]"],
        1,
        listed((a / 2, a / 2, 1 - a) for a in GRID),
    ),
}


@pytest.mark.parametrize("case", PRIORS)
def test_the_prior_has_its_exact_moments(case):
    parameters, constraints, size, (mean, sd) = PRIORS[case]
    runs = runs_of(parameters, *constraints)
    assert runs.size == size
    z = stats.norm.ppf(stats.qmc.Sobol(size, rng=0).random(1024))
    allowed = runs.allowed(z)
    assert allowed.mean() > 0.4
    table = runs.layout.table(unit := runs.unit(z[allowed]))
    assert np.abs((table.mean() - mean) / sd).max() < 0.04
    assert np.abs(table.std() / sd - 1).max() < 0.04
    again = runs.unit(
        runs.at(np.array([runs.layout.encode(runs.params(p)) for p in z[allowed][:20]]))
    )
    assert np.allclose(runs.layout.table(again), table[:20], atol=1e-5)
    assert np.allclose(runs.layout.table(runs.layout.snap(unit)), table)


@pytest.mark.parametrize("case", ["shares", "ordered", "ordered integers", "function", "sum"])
def test_the_corners_of_the_cube_are_allowed(case):
    runs = runs_of(PRIORS[case][0], *PRIORS[case][1])
    space = runs.task.space
    for x in np.random.default_rng(0).integers(0, 2, (30, runs.size)).astype(float):
        assert not space.violations(space.complete(runs.layout.decode(x)))


def test_an_order_is_not_read_into_a_function_that_allows_more():
    def nearly(params):
        return bool((np.diff(params["s"]) > -0.2).all())

    def partly(params):
        return bool((np.diff(params["s"][:-1]) > 0).all())

    for rule in (nearly, partly):
        chains = problem_of({"s": EIGHT}, rule).space.ties.chains
        assert all(len(chain.members) < 8 for chain in chains)


@pytest.mark.parametrize(
    ("parameters", "rule", "message"),
    [
        ({"a": UNIT, "b": UNIT}, "a * b == 0.25", "must be linear.*this one is not"),
        ({"a": Real(0, 1, varies="time"), "b": UNIT}, "a + b == 1", "'a' varies.*Shares"),
        ({"a": UNIT, "b": UNIT}, "a + b == 3", "No values within the bounds meet"),
        ({"a": Integer(0, 9), "b": Integer(0, 9)}, "2*a + 4*b == 7", "No values within"),
        ({"a": UNIT, "b": UNIT}, lambda p: p["a"] + p["b"] == 1, "equality as text"),
        ({"a": 3, "b": "text"}, "a > 0", "nothing to fit"),
        ({"a": UNIT}, "a == 0.3", "nothing to fit"),
    ],
)
def test_what_cannot_be_searched_is_refused_at_once(parameters, rule, message):
    with pytest.raises(lfi.ProblemError, match=message):
        problem_of(parameters, rule)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Shares(1), "number of shares"),
        (lambda: Shares(3, start=[0.5, 0.4, 0.3]), "sum to 1"),
        (lambda: Shares(3, prior=[1, 2]), "3 positive"),
        (lambda: Shares(3, prior=stats.norm()), "Dirichlet"),
        (lambda: Shares(3, shape=(3, 2)), "ends in the 3"),
        (lambda: Real(0, 1, ordered=True), "shape="),
        (lambda: Real(0, 1, shape=(2,), ordered=True, start=[0.6, 0.4]), "rising order"),
        (lambda: problem_of({"a": UNIT, "n": 5}).run({"n": 6}), "fixed at 5"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(lfi.ProblemError, match=message):
        make()


def test_a_prior_that_cannot_be_drawn_is_refused_and_the_advice_works():
    logs = {"s": Real(0.01, 1, shape=(5,), log=True)}
    with pytest.raises(lfi.MethodError, match="one of its values a flat prior"):
        lfi.calibrate(problem_of(logs, "sum(s) == 1"), "smc-abc", 50)
    runs = runs_of(logs | {"rest": UNIT}, "sum(s) + rest == 1")
    assert runs.allowed(runs.from_prior(20)).all()


def test_draws_from_the_prior_meet_a_constraint_that_chance_does_not():
    def ball(params):
        return bool(((params["s"] - 0.5) ** 2).sum() < 0.15**2)

    runs = runs_of({"s": Real(0, 1, shape=(6,))}, ball)
    radii = np.linalg.norm(runs.unit(runs.from_prior(60)) - 0.5, axis=1)
    assert radii.max() < 0.15
    assert radii.mean() == pytest.approx(0.15 * 6 / 7, rel=0.06)


@pytest.mark.parametrize("method", ["cma", "nsga2", "genetic", "emulator", "meta"])
def test_an_equality_may_leave_a_single_value(method):
    def simulate(params, seed):
        return {"y": params["a"] * np.arange(1, 4)}

    problem = lfi.Problem(
        simulate, {"a": UNIT, "b": UNIT, "n": 3}, {"y": [0.3, 0.6, 0.9]}, constraints="a + b == 1"
    )
    assert lfi.calibrate(problem, method, 60).best["b"] == pytest.approx(0.7, abs=0.05)
    if method == "meta":
        own = lfi.Component(simulate, ["a"], problem.observed)
        with pytest.raises(lfi.MethodError, match="one component at a time"):
            lfi.calibrate(problem.replace(components={"own": own}), method, 60)
        alone = problem.replace(
            parameters={"a": UNIT, "n": 3}, constraints=(), components={"a": own}
        )
        assert lfi.calibrate(alone, method, 60).best["a"] == pytest.approx(0.3, abs=0.05)


def test_a_store_tells_fixed_objects_and_equalities_apart(tmp_path):
    def made(table, rule):
        return problem_of({"a": UNIT, "b": UNIT, "table": np.append(table, np.ones(200_000))}, rule)

    store, table = tmp_path / "a.lfi", np.ones(20)
    lfi.calibrate(made(table, "a == b"), "random", 8, store=store)
    lfi.calibrate(made(table, "a == b"), "random", 8, store=store)
    with pytest.raises(lfi.StoreError, match="constraints changed"):
        lfi.calibrate(made(table, "a + b == 1"), "random", 8, store=store)
    table[10] = 2
    with pytest.raises(lfi.StoreError, match="value of parameter 'table'"):
        lfi.calibrate(made(table, "a == b"), "random", 8, store=store)


def test_a_fixed_value_is_neither_fitted_nor_changed_by_a_run():
    def simulate(params, seed):
        return {"y": np.full(6, params["queue"]["waiting"].pop())}

    parameters = {"a": Real(0, 1, varies="time"), "queue": {"waiting": [1, 2]}}
    problem = lfi.Problem(simulate, parameters, {"y": np.ones(6)})
    assert problem.run()["y"][0] == problem.run()["y"][0] == 2
    with pytest.raises(lfi.MethodError, match="all there is to fit"):
        lfi.calibrate(problem, "heterogeneous", 20)


def test_the_start_meets_an_equality_and_keeps_what_was_given():
    start = problem_of({"a": Real(0, 1, start=0.8), "b": UNIT, "c": UNIT}, "a + b + c == 1").start
    assert start == pytest.approx({"a": 0.8, "b": 0.1, "c": 0.1})
    with pytest.warns(lfi.LfiWarning, match="start values break"):
        start = problem_of({"s": Real(0, 1, shape=(4,), start=0.3)}, "sum(s) == 1").start
    assert start["s"] == pytest.approx([0.25] * 4)


def test_a_pair_that_looks_like_bounds_is_fixed_with_a_warning():
    with pytest.warns(lfi.LfiWarning, match=r"lfi.Real\(0, 1\)"):
        assert problem_of({"a": UNIT, "b": (0, 1)}).start["b"] == (0, 1)
    assert problem_of({"a": UNIT, "b": Fixed((0, 1))}).start["b"] == (0, 1)


def scaled(params, seed):
    return {"y": params["n"] * params["s"] + np.random.default_rng(seed).normal(0, 0.5, 4)}


SHARES = np.array([0.5, 0.3, 0.15, 0.05])


@pytest.mark.parametrize(
    ("kind", "rules"), [(Shares(4), []), (Real(0, 1, shape=(4,), start=0.25), ["sum(s) == 1"])]
)
def test_shares_are_found_stored_and_screened(kind, rules, tmp_path):
    fixed = {"n": 100, "name": "a", "none": None, "ages": np.arange(3), "rates": {"a": [1.5]}}
    problem = lfi.Problem(
        scaled, {"s": kind} | fixed, {"y": 100 * SHARES}, constraints=rules, loss="rmse"
    )
    result = lfi.calibrate(problem, "emulator", 70, store=tmp_path / "a.lfi")
    assert result.best["s"] == pytest.approx(SHARES, abs=0.01)
    assert result.n_values == 3
    assert "n" not in result.history
    loaded = lfi.load(tmp_path / "a.lfi")
    np.testing.assert_equal(loaded.best, result.best)
    np.testing.assert_equal({name: loaded.run(0).params[name] for name in fixed}, fixed)
    assert str(loaded) == str(result)
    changed = problem.replace(parameters=problem.parameters | {"n": 101})
    with pytest.raises(lfi.StoreError, match="'n' was 100 and is now 101"):
        lfi.calibrate(changed, "emulator", 70, store=tmp_path / "a.lfi")
    screened = sensitivity(problem, budget=60, output="y[3]")
    assert screened.table.index[0] == "s[3]"
    assert len(screened.table) == 4
