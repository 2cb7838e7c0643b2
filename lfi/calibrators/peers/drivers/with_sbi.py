from typing import Any

import numpy as np
import torch
from sbi.inference import NLE, NPE
from sbi.inference.posteriors.posterior_parameters import MCMCPosteriorParameters
from sbi.utils import BoxUniform

FEWEST_RUNS = 20  # in a round, a tenth of which sbi holds out


def solve(box: Any, rounds: int, flow: str, samples: int) -> np.ndarray | None:
    torch.manual_seed(box.seed)
    direct, prior = box.method == "sbi-npe", BoxUniform(torch.zeros(box.size), torch.ones(box.size))
    inference, posterior = (NPE if direct else NLE)(prior, flow, show_progress_bars=False), None
    chains = MCMCPosteriorParameters(num_chains=50, warmup_steps=25, thin=1)

    def draw(count: int) -> torch.Tensor:
        if posterior is None:
            return prior.sample((count,))
        return posterior.sample((count,), show_progress_bars=False)

    for left in range(min(rounds, box.remaining // FEWEST_RUNS), 0, -1):
        theta = draw(box.remaining // left)
        x = torch.tensor(box.run(theta.numpy()), dtype=torch.float32)
        if (ok := x.isfinite().all(dim=1)).sum() < FEWEST_RUNS // 2:
            continue
        inference.append_simulations(theta[ok], x[ok], *([posterior] if direct else [])).train()
        posterior = inference.build_posterior(posterior_parameters=None if direct else chains)
        posterior.set_default_x(torch.tensor(box.observed, dtype=torch.float32))
    return None if posterior is None else draw(samples).numpy()
