"""A Gaussian process for one noisy output, and the acquisitions that search it."""

import contextlib
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.models import SingleTaskGP
from botorch.models.utils.gpytorch_modules import get_covar_module_with_dim_scaled_prior
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.mlls import ExactMarginalLogLikelihood
from linear_operator.utils.errors import NanError, NotPSDError
from scipy.special import ndtr

from .runtime import seeded_torch, with_doubles


class MaternGP:
    """A Matérn 5/2 GP on the unit cube. Each fit starts from the last one's hyperparameters."""

    def __init__(self, device: str = "cpu") -> None:
        self._tensor = partial(torch.as_tensor, device=with_doubles(device))
        self._state: dict[str, Any] = {}

    def fit(self, x: np.ndarray, y: np.ndarray, tune: bool = True) -> None:
        with seeded_torch(0):
            kernel = get_covar_module_with_dim_scaled_prior(x.shape[1], use_rbf_kernel=False)
            inputs, outputs = self._tensor(x), self._tensor(y[:, None])
            self._model = SingleTaskGP(inputs, outputs, covar_module=kernel)
            self._model.load_state_dict(self._state, strict=False)
            if tune or not self._state:
                likelihood = ExactMarginalLogLikelihood(self._model.likelihood, self._model)
                with contextlib.suppress(NanError, NotPSDError):  # the last values will do
                    fit_gpytorch_mll_scipy(likelihood, options={"maxiter": 25})
                    self._state = {k: v.detach().clone() for k, v in self._model.named_parameters()}
                self._model.load_state_dict(self._state, strict=False)
            self._model.eval()

    def predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of the noise-free output."""
        with seeded_torch(0), torch.no_grad():
            posterior = self._model.posterior(self._tensor(x))
            sd = posterior.variance.clamp_min(1e-18).sqrt()
            return posterior.mean.cpu().numpy().ravel(), sd.cpu().numpy().ravel()


def weighted_improvement(gain: np.ndarray, sd: np.ndarray, weight: float) -> np.ndarray:
    """Weighted expected improvement: ``weight`` 0 exploits, 1 explores, 0.5 is half the EI."""
    z = gain / sd
    return np.asarray(
        (1 - weight) * gain * ndtr(z) + weight * sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    )
