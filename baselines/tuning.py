"""Tuning a rule's integer parameters by simulation on common random numbers."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from swapgym.agents.policies.jit_policy import RuleAgent
from swapgym.envs.core.episode_length import hour_weights
from swapgym.envs.utils.progress import progress_bar

Parameters = tuple[int, ...]


def tune(
    make_agent: Callable[[Parameters], RuleAgent],
    candidates: Sequence[Parameters],
    highest: Sequence[int],
    hours: int = 40_000,
) -> RuleAgent:
    """The agent with the best mean return that a coordinate search finds.

    The search starts from the best candidate and moves one parameter at a time. It halves its step whenever
    no move helps.

    Args:
        make_agent: builds the agent for some parameters.
        highest: the upper limit of each parameter. The lower limit is 0.
        hours: how many hours are simulated for each setting.
    """
    episodes = max(hours // len(hour_weights(make_agent(candidates[0]).model).returns), 4)
    with progress_bar("Tuning", None, "setting") as bar:

        @cache
        def score(parameters: Parameters) -> float:
            bar.update()
            return float(make_agent(parameters).returns(episodes).mean())

        best = max(candidates, key=score)
        step = max(max(highest) // 8, 1)
        while step:
            previous = best
            for i, top in enumerate(highest):
                neighbours = [
                    (*best[:i], min(max(best[i] + move, 0), top), *best[i + 1 :]) for move in (step, -step)
                ]
                best = max([best, *neighbours], key=score)
            if best == previous:
                step //= 2
    return make_agent(best)


def int_grid(highest: int, count: int) -> list[int]:
    """At most `count` integers, evenly spaced from 0 to `highest`."""
    return np.unique(np.linspace(0, highest, count).round().astype(int)).tolist()
