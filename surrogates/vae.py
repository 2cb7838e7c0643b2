"""A variational auto-encoder that embeds agents."""

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import nn

from .runtime import seeded_torch

NOISE = 0.35  # of a feature, in standard deviations: detail below this is not encoded
HIDDEN, BATCH, STEPS = 32, 256, 300
MOST_LATENT = 8


class _Normal(dist.Normal):
    """Draws on the CPU, since each kind of device has a generator of its own."""

    def rsample(self, sample_shape: tuple[int, ...] = ()) -> torch.Tensor:
        noise = torch.empty(self._extended_shape(sample_shape), dtype=self.loc.dtype).normal_()
        return self.loc + noise.to(self.loc.device) * self.scale


class _Map(nn.Module):
    """A linear map plus a small network that starts at zero."""

    def __init__(self, weight: np.ndarray) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.as_tensor(weight, dtype=torch.float32))
        self.hidden = nn.Linear(weight.shape[0], HIDDEN, dtype=torch.float32)
        self.out = nn.Parameter(torch.zeros(HIDDEN, weight.shape[1], dtype=torch.float32))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x @ self.weight + torch.tanh(self.hidden(x)) @ self.out


class _Vae(nn.Module):
    """Starts at the optimum of a linear VAE (probabilistic PCA), so that seeds end alike."""

    def __init__(self, features: np.ndarray) -> None:
        super().__init__()
        variances, axes = np.linalg.eigh(features.T @ features / len(features))
        count = int(np.clip((variances > 2 * NOISE**2).sum(), 1, MOST_LATENT))
        variances = np.maximum(variances[::-1][:count], 2 * NOISE**2)
        loadings = axes[:, ::-1][:, :count] * np.sqrt(variances - NOISE**2)
        self.encoder, self.decoder = _Map(loadings / variances), _Map(loadings.T.copy())
        self.log_sd = nn.Parameter(
            torch.as_tensor(np.log(NOISE / np.sqrt(variances)), dtype=torch.float32)
        )

    def model(self, x: torch.Tensor) -> None:
        with pyro.plate("agents", len(x)):
            z = pyro.sample("z", dist.Normal(torch.zeros_like(self.log_sd), 1.0).to_event(1))
            pyro.sample("x", dist.Normal(self.decoder(z), NOISE).to_event(1), obs=x)

    def guide(self, x: torch.Tensor) -> None:
        with pyro.plate("agents", len(x)):
            pyro.sample("z", _Normal(self.encoder(x), self.log_sd.exp()).to_event(1))


def embed(features: np.ndarray, seed: int = 0, device: str = "cpu") -> np.ndarray:
    """The latent mean of each row of centred features, in the encoder's standard deviations."""
    with seeded_torch(seed):
        vae = _Vae(features).to(device)
        data = torch.as_tensor(features, dtype=torch.float32, device=device)
        optimiser = torch.optim.Adam(vae.parameters(), lr=2e-3)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
        elbo = pyro.infer.TraceMeanField_ELBO(max_plate_nesting=1)
        for _ in range(STEPS):
            batch = data[torch.randint(len(data), (BATCH,))]
            optimiser.zero_grad()
            (elbo.differentiable_loss(vae.model, vae.guide, batch) / BATCH).backward()
            optimiser.step()
            schedule.step()
        with torch.no_grad():
            return np.asarray((vae.encoder(data) / vae.log_sd.exp()).cpu().numpy(), float)
