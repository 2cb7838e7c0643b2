"""Runs of unequal length, on workers whose time is make-believe."""

import heapq
import time

import numpy as np
import pytest

import lfi
from lfi.calibrators import Auto, Bayes, Emulator, RandomSearch
from lfi.execution.backends import Backend
from lfi.execution.meanwhile import Meanwhile
from lfi.execution.placement import Placement
from lfi.execution.worker import run_call

pytestmark = pytest.mark.filterwarnings("ignore::lfi.ConvergenceWarning")


def by_luck(params, seed):
    return np.random.default_rng([seed, 1]).lognormal()


@pytest.fixture
def workers(monkeypatch):
    """Makes ``workers=`` give runs back in the order in which they would finish."""

    class Pretending(Backend):
        now, seconds = 0.0, staticmethod(by_luck)

        def __init__(self, simulator, size):
            super().__init__(1)
            self.simulator, self.size, self.ends, Pretending.now = simulator, size, [], 0.0

        def capacity(self):
            return self.size

        def _start(self, call):
            seconds = self.seconds(call[0].params, call[0].seed)
            outcome = run_call(self.simulator, call)[0]._replace(seconds=seconds)
            heapq.heappush(self.ends, (self.now + seconds, outcome))

        def _wait(self, seconds):
            Pretending.now, outcome = heapq.heappop(self.ends)
            return [outcome]

        @classmethod
        def busy(cls, result, size):
            return result.history["seconds"].sum() / (size * cls.now)

    monkeypatch.setattr(Placement, "_backend", lambda self, s, _: Pretending(s, self.workers))
    monkeypatch.setattr(Meanwhile, "start", lambda self: None)  # thinking takes no time here
    monkeypatch.setattr(time, "monotonic", lambda: Pretending.now)
    return Pretending


def test_overlap_keeps_workers_busy_and_is_advised(line, workers):
    options = {"method": RandomSearch(batch_size=64), "budget": 2000, "workers": 16}
    with pytest.warns(lfi.LfiWarning, match=r"16 workers are \d\d% busy.*overlap=3"):
        assert workers.busy(lfi.calibrate(line(), **options), 16) < 0.6
    assert workers.busy(lfi.calibrate(line(), **options, overlap=3), 16) > 0.8


def test_runs_that_are_likely_to_be_long_start_first(line, workers):
    workers.seconds, ends = staticmethod(lambda params, seed: np.exp(params["a"]) / 20), []
    result = lfi.calibrate(line(), "random", 131, workers=4, check_runs=3, callback=ends.append)
    work = result.history["seconds"].to_numpy()[:128].reshape(4, 32).sum(axis=1)
    busy = work / 4 / np.diff([0, *(progress.seconds for progress in ends)])
    assert busy[0] < 0.95 and (busy[1:] > 0.98).all()


@pytest.mark.parametrize(
    ("method", "budget"),
    [(RandomSearch(batch_size=8), 60), (Emulator(batch_size=8), 66), (Bayes(batch_size=20), 110)],
)
def test_with_overlap_the_order_of_finishing_changes_nothing(line, workers, same, method, budget):
    one, many = (lfi.calibrate(line(), method, budget, workers=n, overlap=1) for n in (1, 16))
    same(one, many)
    assert one.runs == budget and not any("overlap" in note for note in one.notes)
    assert lfi.score(line(), one.best) < (0.1 if method.name == "random" else 0.005)


def test_a_callback_sees_every_round_however_soon_it_finished(line, workers):
    method, seen = RandomSearch(batch_size=4), []
    lfi.calibrate(line(), method, 83, workers=16, overlap=7, check_runs=3, callback=seen.append)
    assert [now.runs for now in seen] == list(range(4, 81, 4))


def test_overlap_on_real_workers_after_an_interruption_and_by_ask(line, same, tmp_path):
    def stop(progress):
        raise KeyboardInterrupt

    problem = line(lambda params, seed: time.sleep(by_luck(params, seed) / 1000), loss="mae")
    options = {"method": RandomSearch(batch_size=6), "budget": 40, "overlap": 2}
    with pytest.raises(KeyboardInterrupt):
        lfi.calibrate(problem, **options, workers=2, store=tmp_path / "a.lfi", callback=stop)
    whole = lfi.calibrate(problem, **options)
    same(whole, lfi.calibrate(problem, **options, store=tmp_path / "a.lfi"))
    store, out = tmp_path / "b.lfi", []
    while runs := lfi.ask(problem, **options, store=store):
        out.append(len(runs))
        lfi.tell(problem, store, {r.number: problem.run(r.params, r.seed) for r in runs[:6]})
    assert out[:3] == [18, 18, 18]
    same(whole, lfi.load(store))


def test_a_time_limit_takes_back_the_rounds_that_are_out(line, workers):
    workers.seconds = staticmethod(lambda params, seed: 1.0)
    result = lfi.calibrate(line(), Auto(batch_size=30), 900, workers=4, overlap=3, max_seconds=25)
    assert workers.now <= 25 and result.runs > 80 and result.posterior is not None
    assert list(result.history.index) == list(range(result.runs))


def test_a_method_that_cannot_overlap_says_so(line):
    with pytest.raises(lfi.MethodError, match="'cma' needs each round"):
        lfi.calibrate(line(), "cma", overlap=1)
