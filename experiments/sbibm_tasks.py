"""Three tasks of Lueckmann et al. (2021), and their measure of a posterior."""

import numpy as np
import pandas as pd

import lfi

from .reference import reference_file


def two_moons(theta, rng):
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2), rng.normal(0.1, 0.01)
    shift = np.array([-abs(theta[0] + theta[1]), theta[1] - theta[0]]) / np.sqrt(2)
    return np.array([radius * np.cos(angle) + 0.25, radius * np.sin(angle)]) + shift


def gaussian_linear_uniform(theta, rng):
    return rng.normal(theta, np.sqrt(0.1))


def slcp(theta, rng):
    rho, (a, b) = np.tanh(theta[4]), rng.normal(size=(2, 4))
    second = rho * a + np.sqrt(1 - rho**2) * b
    return np.column_stack(
        [theta[0] + theta[2] ** 2 * a, theta[1] + theta[3] ** 2 * second]
    ).ravel()


TASKS = {
    "two_moons": (two_moons, 2, 1),
    "gaussian_linear_uniform": (gaussian_linear_uniform, 10, 1),
    "slcp": (slcp, 5, 3),
}


def read(task: str, observation: int, name: str) -> np.ndarray:
    return pd.read_csv(
        reference_file(f"sbibm/{task}/num_observation_{observation}/{name}")
    ).to_numpy()


def problem(task: str, observation: int) -> lfi.Problem:
    model, size, bound = TASKS[task]
    return lfi.Problem(
        lambda params, seed: {"x": model(params["theta"], np.random.default_rng(seed))},
        {"theta": lfi.Real(-bound, bound, shape=(size,))},
        {"x": read(task, observation, "observation.csv")[0]},
    )


def c2st(samples: np.ndarray, task: str, observation: int) -> float:
    """The 5-fold accuracy of an MLP at telling samples from the reference's; 0.5 is perfect."""
    from sklearn.model_selection import KFold, cross_val_score
    from sklearn.neural_network import MLPClassifier

    reference = read(task, observation, "reference_posterior_samples.csv.bz2")
    reference = reference[: len(samples)]  # or always naming the larger would score above 0.5
    x = ((np.vstack([reference, samples]) - reference.mean(axis=0)) / reference.std(axis=0)).astype(
        "float32"
    )
    labels = np.arange(len(x)) >= len(reference)
    network = MLPClassifier((10 * x.shape[1],) * 2, max_iter=200, random_state=1)
    return float(
        cross_val_score(network, x, labels, cv=KFold(5, shuffle=True, random_state=1)).mean()
    )
