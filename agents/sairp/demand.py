"""What the SAIRP's solvers need to know about demand."""

from typing import NamedTuple

import numpy as np

from ...envs.jit.decorators import kernel
from ...envs.sairp.dynamics import swaps
from ...envs.sairp.model import SairpModel


class Demand(NamedTuple):
    """By phase, for 0 to `batteries` arrivals or batteries on offer."""

    exactly: np.ndarray
    at_least: np.ndarray
    mean_swaps: np.ndarray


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
    return Demand(
        padded[:, :width].copy(), padded[:, ::-1].cumsum(axis=1)[:, ::-1][:, :width].copy(), mean_swaps
    )
