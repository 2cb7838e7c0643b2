"""A made-up valley, with known tastes."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

import lfi

from .model import LandUse

SIDE, DATA_SEED = 64, 1989
TRUTH = {"households": 500, "taste": np.array([-1.2, -0.6]), "company": 3.0}


def parameters(covariates: int, most_households: int) -> dict[str, Any]:
    return {
        "households": lfi.Integer(most_households // 10, most_households),
        "taste": lfi.Real(-3, 3, shape=(covariates,)),
        "company": lfi.Real(-2, 10),
    }


def problem(frames: bool = False) -> lfi.Problem:
    """Fit the map after 500 households have settled.

    The covariates are height and distance from a road.
    """
    rng = np.random.default_rng(DATA_SEED)
    height = gaussian_filter(rng.normal(size=(SIDE, SIDE)), 6)
    rows, columns = np.indices(height.shape)
    road = np.abs(rows - SIDE / 2 - 10 * np.sin(columns / 10))
    built = np.where(
        height < np.quantile(height, 0.06), np.nan, (road < 3) & (rng.random(height.shape) < 0.3)
    )
    model = LandUse(built, [height, road], frames)
    loss = lfi.validation.multi_resolution_loss("built", windows=(2, 4, 8, 16))
    observed = {"built": model(TRUTH, DATA_SEED)["built"]}
    return lfi.Problem(
        model, parameters(2, 1000), observed, loss=loss, truth=TRUTH, name="land use"
    )
