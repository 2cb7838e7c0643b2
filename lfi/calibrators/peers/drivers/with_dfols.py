from typing import Any

import dfols
import numpy as np


def solve(box: Any, radius: float) -> Any:
    return dfols.solve(
        lambda x: box.run([x])[0],
        box.start,
        bounds=(np.zeros(box.size), np.ones(box.size)),
        rhobeg=radius,
        rhoend=radius / 200,
        maxfun=box.remaining,
        objfun_has_noise=True,
        user_params={"restarts.max_unsuccessful_restarts": 1000},
        do_logging=False,
    ).x
