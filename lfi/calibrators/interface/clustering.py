"""How agents are put into the clusters that share a parameter value."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import ProblemError, suggest, whole_number
from ...problem.agents import agent_features
from ...problem.outputs import Outputs

_RECENT: dict[tuple[bytes, int | None, str], np.ndarray] = {}


@dataclass(frozen=True, kw_only=True)
class Clustering:
    """A VAE embeds the agents, and a Gaussian mixture clusters the embeddings.

    The clusters depend on the agents alone, so all methods and seeds get the same ones.

    Attributes:
        n_clusters: How many; by default chosen by BIC, up to 8.
        trajectories: An output with a row (or column) an agent, taken from one run, to cluster on
            in place of the agent table.
    """

    n_clusters: int | None = None
    trajectories: str | None = None

    def __post_init__(self) -> None:
        if self.n_clusters is not None:
            whole_number("n_clusters", self.n_clusters)

    def labels(
        self, agents: pd.DataFrame | np.ndarray, run: Callable[[], Outputs], device: str = "cpu"
    ) -> np.ndarray:
        if self.trajectories is not None:
            agents = self._rows(run(), self.trajectories, len(agents))
        features = agent_features(agents)
        digest = hashlib.sha256(features.tobytes() + repr(features.shape).encode()).digest()
        key = digest, self.n_clusters, device
        if key not in _RECENT:
            from lfi_surrogates.clusters import cluster_agents

            if len(_RECENT) >= 8:
                _RECENT.clear()
            _RECENT[key] = cluster_agents(features, self.n_clusters, device=device)
        return _RECENT[key].copy()

    @staticmethod
    def _rows(outputs: Outputs, name: str, count: int) -> np.ndarray:
        if name not in outputs:
            raise ProblemError(
                f"There is no output {name!r} to cluster on. {suggest(name, outputs)}"
            )
        shape = outputs[name].shape
        if count not in shape:
            raise ProblemError(
                f"Output {name!r} has shape {shape}: no axis has the {count} agents."
            )
        return np.moveaxis(outputs[name], shape.index(count), 0).reshape(count, -1)
