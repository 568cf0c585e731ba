"""What the SAIRP's solvers need to know about demand."""

from typing import NamedTuple

import numpy as np

from swapgym.envs.jit.decorators import kernel
from swapgym.envs.sairp.dynamics import swaps
from swapgym.envs.sairp.model import SairpModel


class Demand(NamedTuple):
    """The distribution of the hour's demand D, as (period, batteries + 1) arrays by [phase, n]."""

    exactly: np.ndarray  # Pr(D = n)
    at_least: np.ndarray  # Pr(D >= n)
    mean_swaps: np.ndarray  # E[min(n, D)], with n batteries on offer


@kernel
def _mean_swaps(pmf: np.ndarray, out: np.ndarray) -> None:
    for phase in range(len(pmf)):
        for on_offer in range(out.shape[1]):
            for arrivals in range(pmf.shape[1]):
                out[phase, on_offer] += pmf[phase, arrivals] * swaps(on_offer, arrivals)


def demand_tables(model: SairpModel) -> Demand:
    width, pmf = model.config.batteries + 1, np.ascontiguousarray(model.arrival_pmf[:, 0])
    padded, mean_swaps = np.pad(pmf, ((0, 0), (0, width))), np.zeros((len(pmf), width))
    _mean_swaps(pmf, mean_swaps)
    at_least = padded[:, ::-1].cumsum(axis=1)[:, ::-1]
    return Demand(padded[:, :width].copy(), at_least[:, :width].copy(), mean_swaps)
