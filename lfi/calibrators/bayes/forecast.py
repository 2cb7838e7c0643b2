"""Paths past the data: draws from the posterior, each carried on by the step models."""

from collections.abc import Iterator, Mapping

import numpy as np

from lfi_surrogates.ar1 import AR1PlusNoise
from lfi_surrogates.autoregressive import checks
from lfi_surrogates.autoregressive.forward import Forward
from lfi_surrogates.autoregressive.likelihood import Likelihood
from lfi_surrogates.sampling import resample, thinned

from ...problem.outputs import Outputs
from ..shared.forecast import MOST_PATHS, AtOrigin, Forecast, path_count
from .learner import Learner
from .timeline import Timeline
from .transform import Transform

LASTING = 3.0  # the log Bayes factor from which the data's errors are unlike a run's
FEWEST_STEPS = 8
LEAST_HELD = 0.75  # of the runs' futures in their 90% bands, below which there is a warning


def forecast(
    learner: Learner,
    likelihood: Likelihood,
    timeline: Timeline,
    z: np.ndarray,
    held: float | None = None,
) -> Forecast | None:
    """For the samples ``z`` of the posterior, if the runs go on past the data. ``held`` is
    the coverage on runs, which an update knows; that also has fewer paths."""
    if not (cells := int(np.isnan(timeline.observed).sum())):
        return None
    transform, forward, rng = learner.transform, Forward(likelihood), learner.transform.task.rng
    count, size = min(path_count(cells), len(z) // 4 if held else MOST_PATHS), transform.size
    errors = (
        _lasting_errors(transform, likelihood, forward, z) if learner.tuning.carry_errors else {}
    )

    def paths(z: np.ndarray) -> Outputs:
        residuals = {
            name: lasting.draw(
                len(likelihood.models[name].varies) - forward.known[name], count, rng
            )
            for name, lasting in errors.items()
        }
        sizes = likelihood.noise_sizes(z[:, size:])
        vectors = forward.paths(
            transform.points(z), likelihood.cleaned[None], rng, sizes, residuals
        )
        return timeline.by_name(forward.as_reported(vectors))

    drawn = z[np.linspace(0, len(z) - 1, count).astype(int)]
    continued = transform.continued(drawn)
    ahead, later = Forecast(paths(continued)), float((continued != drawn).any(axis=1).mean())
    if later and not isinstance(transform.task, AtOrigin):
        # By importance weights, as if no more changes had been expected behind a lag.
        logs = np.zeros(len(z)) + sum(
            path.without_recent().log_density(z) - path.log_density(z)
            for path in transform.stepped.values()
        )
        ahead.steady = paths(z[resample(np.exp(logs - np.max(logs)), count, rng)])
    held = held or forward.coverage(rng)
    ahead.details = {
        "way": "steps",
        "misfit": list(errors),
        "check": {"steps": {"held": held}},
        "hidden": {
            name: {
                "spans": path.recent,
                "share": float(path.changes(z)[:, -path.recent :].any(axis=1).mean()),
            }
            for name, path in transform.stepped.items()
            if path.recent
        },
    }
    ahead.notes = list(_notes(transform, ahead.details, held, later))
    if held < LEAST_HELD:
        ahead.cautions.append(
            f"The forecast's band may be too narrow: tried on runs, its 90% bands held "
            f"{held:.0%} of what followed. Give it a larger budget."
        )
    if timeline.unsound:
        ahead.cautions.append(
            f"The forecast leaves out {timeline.unsound} of {len(timeline.vectors)} runs, which "
            "gave NaN or infinity after the data. It holds only if nothing like that happens."
        )
    return ahead


def _lasting_errors(
    transform: Transform, likelihood: Likelihood, forward: Forward, z: np.ndarray
) -> dict[str, AR1PlusNoise]:
    """For each series whose quantile residuals are unlike a run's, how those carry on."""
    points, lasting = transform.points(thinned(z, likelihood.affordable(50))), {}
    for name, residuals in checks.quantile_residuals(
        likelihood, points, transform.task.rng, drift=False
    ).items():
        errors = np.median(residuals[: forward.known[name]], axis=1, keepdims=True)
        enough = np.isfinite(errors).sum() >= FEWEST_STEPS
        if enough and AR1PlusNoise(errors.clip(-4, 4), 2).log_evidence > LASTING:
            lasting[name] = AR1PlusNoise(errors)
    return lasting


def _notes(transform: Transform, details: Mapping, held: float, later: float) -> Iterator[str]:
    yield (
        "The forecast takes learnt steps from the data's end. Its band holds doubt about the "
        "parameters, the model's chance and the data's noise, and takes the model to be right. "
        f"Tried on runs, such 90% bands held {held:.0%} of what followed."
    )
    for name, hidden in details["hidden"].items():
        steps = (transform.spans[: transform.task.steps] >= transform.seen - hidden["spans"]).sum()
        yield (
            f"The data says little of {name!r} in its last {steps} steps, where a change would "
            f"hardly show yet. Its prior allows for one: {hidden['share']:.0%} of the forecast's "
            "paths have a change there."
        )
    lasting = transform.spans[-1] >= transform.seen
    if lasting and (walks := [name for name in transform.paths if name not in transform.stepped]):
        yield (
            f"After the data, {', '.join(map(repr, walks))} walks on as it did before. "
            "forecast_paths(steady=True) has the forecast with the last level kept."
        )
    if names := ", ".join(map(repr, transform.stepped if lasting else transform.paths)):
        yield (
            f"After the data, {names} may change again, about as often as before, to any level "
            f"within the bounds: {later:.0%} of the forecast's paths have such a change. "
            "forecast_paths(steady=True) has the forecast with no further change."
            if lasting
            else f"After the data, {names} is taken to stay at its last level, so the band "
            "leaves out later changes."
        )
    if misfits := details["misfit"]:
        yield (
            f"The data's errors in {', '.join(map(repr, misfits[:5]))} are unlike a run's, so "
            "the forecast carries them on. Test it with lfi.backtest."
        )
