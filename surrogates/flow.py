"""A conditional normalising flow for the density of statistics given parameters."""

import copy

import numpy as np
import torch
from pyro.distributions import transforms
from pyro.nn import ConditionalAutoRegressiveNN
from torch import nn

from .regression import Ridge, robust_scale
from .runtime import seeded_torch

LAYERS, HIDDEN, BINS = 4, 64, 8
BATCH, CHECK_EVERY, PATIENCE = 256, 25, 6
LEARNING_RATE, WEIGHT_DECAY, MOST_GRADIENT = 3e-3, 0.01, 2.0


class _Network(nn.Module):
    """Affine autoregressive layers in alternating order, and a spline for shapes that they miss."""

    def __init__(self, size: int, context: int) -> None:
        super().__init__()
        hidden = [max(HIDDEN, size + context)] * 2
        layers = []
        for i in range(LAYERS):
            order = torch.arange(size) if i % 2 else torch.arange(size).flip(0)
            net = ConditionalAutoRegressiveNN(
                size, context, hidden, permutation=order, nonlinearity=nn.SiLU()
            )
            layers.append(transforms.ConditionalAffineAutoregressive(net, log_scale_max_clip=4.0))
        if size <= 4:  # in more dimensions the affine layers bend each other enough
            net = ConditionalAutoRegressiveNN(
                size, context, hidden, [BINS, BINS, BINS - 1], nonlinearity=nn.SiLU()
            )
            layers.append(
                transforms.ConditionalSplineAutoregressive(
                    size, net, count_bins=BINS, bound=4.0, order="quadratic"
                )
            )
        for layer in layers:  # start as the identity, which is right for a linear Gaussian model
            nn.init.zeros_(layer.nn.layers[-1].weight)
            nn.init.zeros_(layer.nn.layers[-1].bias)
        self.layers = nn.ModuleList(layers)

    def forward(self, x: torch.Tensor, context: torch.Tensor) -> torch.Tensor:
        """The log density. Layers run from data to noise, their one-pass direction."""
        total = torch.zeros(len(x), device=x.device)
        for layer in self.layers:
            transform = layer.condition(context)
            y = transform(x)
            total, x = total + transform.log_abs_det_jacobian(x, y), y
        return total - 0.5 * (x**2).sum(dim=1)


class Flow:
    """Learns what a linear regression leaves over. Each ``fit`` goes on from the last."""

    def __init__(
        self, parameters: np.ndarray, statistics: np.ndarray, seed: int, device: str = "cpu"
    ) -> None:
        self._seed, self._device = seed, device
        self._mean, self._sd = parameters.mean(axis=0), np.maximum(parameters.std(axis=0), 1e-12)
        self._linear = Ridge(parameters, statistics)
        self._scale = robust_scale(self._linear.errors)
        with seeded_torch(seed):
            self._network = _Network(statistics.shape[1], parameters.shape[1]).float().to(device)

    def _tensors(
        self, parameters: np.ndarray, statistics: np.ndarray
    ) -> tuple[torch.Tensor, torch.Tensor]:
        residuals = (statistics - self._linear.predict(parameters)) / self._scale
        arrays = residuals.clip(-1e3, 1e3), (parameters - self._mean) / self._sd
        return tuple(torch.as_tensor(a, dtype=torch.float32, device=self._device) for a in arrays)

    def fit(self, parameters: np.ndarray, statistics: np.ndarray, steps: int) -> None:
        """Train for up to ``steps``, and keep the running mean of weights that is best on every
        tenth row, which is held out."""
        x, context = self._tensors(parameters, statistics)
        rows = torch.arange(len(x))
        held, train = rows[rows % 10 == 0], rows[rows % 10 != 0]
        self._seed += 1
        with seeded_torch(self._seed):
            learner, mean = copy.deepcopy(self._network), copy.deepcopy(self._network)
            foreach = x.device.type != "mps"  # it is faster, but Apple's GPUs lack its kernels
            optimiser = torch.optim.AdamW(
                learner.parameters(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, foreach=foreach
            )

            def held_out(network: _Network) -> float:
                with torch.no_grad():
                    densities = network(x[held], context[held])
                return float(-densities.clamp_min(-100.0 * x.shape[1]).mean())

            best, stale = held_out(self._network), 0
            for step in range(1, steps + 1):
                batch = train[torch.randint(len(train), (min(BATCH, len(train)),))]
                optimiser.zero_grad()
                loss = -learner(x[batch], context[batch]).mean()
                if torch.isfinite(loss):
                    loss.backward()
                    nn.utils.clip_grad_norm_(learner.parameters(), MOST_GRADIENT, foreach=foreach)
                    optimiser.step()
                with torch.no_grad():
                    pairs = zip(mean.parameters(), learner.parameters(), strict=True)
                    for average, weights in pairs:
                        average.lerp_(weights, max(0.02, 3 / (step + 2)))
                if step % CHECK_EVERY == 0:
                    stale += 1
                    if (value := held_out(mean)) < best - 1e-3:
                        best, stale = value, 0
                        self._network.load_state_dict(mean.state_dict())
                    if stale >= (PATIENCE if len(x) > 300 else 2):
                        break

    def log_likelihood(self, parameters: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        with seeded_torch(0), torch.no_grad():
            values = self._network(*self._tensors(parameters, observed)).cpu().numpy()
        return np.where(np.isfinite(values), values.astype(float), -np.inf)
