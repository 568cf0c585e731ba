"""Tuning a rule's whole-number parameters by simulation on common random numbers."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ..agents.rules import RuleAgent
from ..envs.core.episodes import hour_weights
from ..envs.utils.progress import progress_bar

Parameters = tuple[int, ...]


def tune(
    make: Callable[[Parameters], RuleAgent],
    candidates: Sequence[Parameters],
    highest: Sequence[int],
    hours: int = 40_000,
) -> RuleAgent:
    """Start from the best candidate, then move one parameter at a time, in ever smaller steps.

    Args:
        make: the agent for some parameters.
        highest: each parameter runs from 0 to this.
        hours: how much is simulated for each setting.
    """
    episodes = max(hours // len(hour_weights(make(candidates[0]).model).returns), 4)
    with progress_bar("Tuning", None, "setting") as bar:

        @cache
        def score(parameters: Parameters) -> float:
            bar.update()
            return float(make(parameters).returns(episodes).mean())

        best = max(candidates, key=score)
        step = max(max(highest) // 8, 1)
        while step:
            before = best
            for i, top in enumerate(highest):
                moved = [
                    (*best[:i], min(max(best[i] + move, 0), top), *best[i + 1 :]) for move in (step, -step)
                ]
                best = max([best, *moved], key=score)
            if best == before:
                step //= 2
    return make(best)


def spread(highest: int, count: int) -> list[int]:
    """At most `count` whole numbers, evenly from 0 to `highest`."""
    return np.unique(np.linspace(0, highest, count).round().astype(int)).tolist()
