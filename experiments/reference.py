"""Problems on other people's data, which is found through LFI_REFERENCE_DATA."""

import os
from pathlib import Path

import lfi
from lfi_models import epidemic, housing

KOREAN_HOUSEHOLDS = 19_560_603


def reference_file(name: str) -> Path:
    folder = os.environ.get("LFI_REFERENCE_DATA")
    if not folder:
        raise lfi.DataError(f"Set LFI_REFERENCE_DATA to the folder that holds {name}.")
    return Path(folder) / name


def korea() -> lfi.Problem:
    """Price indices and deals, sale and lease, in two regions, 2015–2016."""
    regions = {"capital": 0.5, "other": 0.5}
    households = housing.synthetic_households(50_000, regions)
    market = housing.Market(households, KOREAN_HOUSEHOLDS, list(regions))
    observed = reference_file("korea_apartments.csv")
    return lfi.Problem(market, housing.parameters(), observed, agents=households, name="Korea")


def _onsets(params, seed, steps):
    return {"onsets": epidemic.simulate(params, seed, steps, people=30_000)["cases"]}


def baltimore() -> lfi.Problem:
    """Daily onsets of influenza in a survey of Baltimore, 1918."""
    parameters = {
        "beta": lfi.Real(0.05, 1.2, varies="time"),
        "gamma": lfi.Real(0.15, 0.6),
        "seeded": lfi.Integer(3, 60, log=True),
    }
    observed = reference_file("flu_baltimore_1918.csv")
    return lfi.Problem(_onsets, parameters, observed, name="Baltimore 1918")
