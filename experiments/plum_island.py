"""The land-use model, calibrated on Plum Island 1985→1991 and validated on 1999."""

import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt

import lfi
from lfi.validation import animate, confusion, multi_resolution_fit, multi_resolution_loss, roc
from lfi_models import land_use

from .options import calibrate, words
from .reference import reference_file
from .speed import seconds
from .tables import markdown
from .trials import OUTPUT

FOREST, BUILT = 1, 2
WINDOWS = (1, 2, 4, 8, 16, 32)


def main() -> None:
    data = np.load(reference_file("plum_island.npz"))
    use = {year: data[f"use_{year}"] for year in (1985, 1991, 1999)}
    built = {
        year: np.where(classes == 0, np.nan, classes == BUILT) for year, classes in use.items()
    }

    def model(year: int, frames: bool = False) -> land_use.LandUse:
        distance = np.log1p(distance_transform_edt(use[year] != BUILT))
        return land_use.LandUse(
            built[year], [data["elevation"], data["slope"], distance, use[year] == FOREST], frames
        )

    # The quantity is taken from the data: a fit of places alone would always choose to build
    # little.
    gained = np.nansum(built[1991]) - np.nansum(built[1985])
    parameters = land_use.parameters(4, 10)
    del parameters["households"]
    first = model(1985)
    problem = lfi.Problem(
        lambda params, seed: first(params | {"households": gained}, seed),
        parameters,
        {"built": built[1991]},
        loss=multi_resolution_loss("built", windows=WINDOWS),
    )
    result = calibrate(problem, budget=150)
    print(result)
    later, params = model(1991), result.best | {"households": gained * 8 / 6}
    maps = [later(params, seed)["built"] for seed in range(40)]
    new = np.where(built[1991] == 0, built[1999], np.nan)
    rows = {}
    for name, guess, score in (
        ("land_use", maps[0], np.mean(maps, axis=0)),
        ("no change", built[1991], built[1991]),
    ):
        fit = multi_resolution_fit(built[1999], guess, windows=(*WINDOWS, 64, 128))
        rows[name] = {
            "kappa": confusion(built[1999], guess).kappa,
            "AUC of new building": roc(new, score).auc,
            "total fit": fit.total,
        }
        rows[name] |= {
            f"window {w}": value
            for w, value in zip(fit.windows, fit.by_window, strict=True)
            if w in (1, 8, 32, 128)
        }
    print(markdown(pd.DataFrame(rows).T.rename_axis("1999 by"), 4))
    OUTPUT.mkdir(exist_ok=True)
    animate(model(1991, True)(params, 0)["frames"], OUTPUT / "plum-island.gif")
    for side in (500, 1000, 2000):
        a, b = np.random.default_rng(0).integers(3, size=(2, side, side))
        taken = seconds(lambda a=a, b=b: multi_resolution_fit(a, b, windows=range(1, 11)), 2)
        print(f"{side} × {side}: {taken / side**2 / 10 * 1e9:.0f} ns a cell and window")


if __name__ == "__main__":
    words(__doc__)
    main()
