"""A parameter's prior in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .base import Parameter
from .choice import Choice
from .fixed import Fixed
from .shares import Shares


def priors_in_words(kinds: Mapping[str, Parameter]) -> dict[str, str]:
    """Each parameter's; for a pooled one, also those of its ``.mean`` and ``.sd``."""
    words = {name: prior_words(kind) for name, kind in kinds.items()}
    for name, kind in kinds.items():
        if kind.pools:
            scale = " on the log scale" * getattr(kind, "log", False)
            spread = _law(kind.spread) if kind.spread else "uniform up to half the range"
            words |= {f"{name}.mean": words[name], f"{name}.sd": spread + scale}
            words[name] = f"normal({name}.mean, {name}.sd){scale}, {kind.domain}"
    return words


def prior_words(kind: Parameter) -> str:
    if isinstance(kind, Fixed):
        return "fixed"
    if isinstance(kind, Shares):
        return f"Dirichlet({_listed(kind.concentrations)})"
    if isinstance(kind, Choice):
        return "equal chances" if kind.prior is None else f"weights {_listed(kind.prior)}"
    if kind.part(0) is not kind:
        return "; ".join(map(prior_words, kind.parts))
    if kind.prior is None:
        return f"{'log-' * getattr(kind, 'log', False)}uniform {kind.domain}"
    return f"{_law(kind.prior)}, {kind.domain}"


def _law(prior: Any) -> str:
    given = [*map(_listed, prior.args), *(f"{k}={_listed(v)}" for k, v in prior.kwds.items())]
    return f"{prior.dist.name}({', '.join(given)})"


def _listed(values: Any) -> str:
    return ", ".join(f"{value:.4g}" for value in np.ravel(values))
