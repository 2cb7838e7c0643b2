from typing import Any

import numpy as np
import torch
from sbi.inference import NLE, NPE
from sbi.neural_nets import embedding_nets, posterior_nn
from sbi.utils import BoxUniform

FEWEST_RUNS = 20  # in a round, a tenth of which sbi holds out
FEWEST_STEPS = 20  # from which series are embedded: the network pools ten and needs two pools
TRIED, FEWEST_INSIDE = 5000, 5  # draws, to see whether a posterior has leaked out of the prior
FAR = 5  # standard deviations below the first runs, for a run that failed


def _estimator(flow: str, series: list[int]) -> Any:
    """The causal CNN of sbi's guide to time series, where the data is series of one length."""
    if len(set(series)) != 1 or series[0] < FEWEST_STEPS:
        return flow
    network = embedding_nets.CausalCNNEmbedding(
        (series[0],), len(series), num_conv_layers=3, pool_kernel_size=10, output_dim=16
    )
    return posterior_nn(flow, embedding_net=network)


def _leaks(posterior: Any) -> bool:
    """Whether so little of it lies within the bounds that sampling by rejection would never end.
    sbi then advises Markov chains."""
    with torch.random.fork_rng():
        draws = posterior.sample((TRIED,), show_progress_bars=False, reject_outside_prior=False)
    return bool(((draws >= 0) & (draws <= 1)).all(dim=1).sum() < FEWEST_INSIDE)


def solve(
    box: Any, rounds: int, flow: str, samples: int, embedding: bool = False
) -> np.ndarray | None:
    torch.manual_seed(box.seed)
    direct, prior = box.method == "sbi-npe", BoxUniform(torch.zeros(box.size), torch.ones(box.size))
    estimator = _estimator(flow, box.series if embedding else [])
    inference = (NPE if direct else NLE)(prior, estimator, show_progress_bars=False)
    posterior, failed, observed = None, None, torch.tensor(box.observed, dtype=torch.float32)

    def draw(count: int) -> torch.Tensor:
        if posterior is None:
            return prior.sample((count,))
        return posterior.sample((count,), show_progress_bars=False)

    for left in range(min(rounds, box.remaining // FEWEST_RUNS), 0, -1):
        theta = draw(box.remaining // left)
        x = torch.tensor(box.run(theta.numpy()), dtype=torch.float32)
        ok = x.isfinite().all(dim=1)
        if failed is None:
            if ok.sum() < FEWEST_RUNS // 2:
                continue
            failed = x[ok].min(dim=0).values - FAR * x[ok].std(dim=0)
        x[~ok] = failed  # as sbi advises: leaving them out biases NLE and later rounds of NPE
        inference.append_simulations(theta, x, *([posterior] if direct else [])).train()
        posterior = inference.build_posterior().set_default_x(observed)
        if direct and _leaks(posterior):
            posterior = inference.build_posterior(sample_with="mcmc").set_default_x(observed)
    return None if posterior is None else draw(samples).numpy()
