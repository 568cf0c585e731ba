"""Rules that charge every empty battery, short of wearing the batteries out."""

from typing import NamedTuple

import numpy as np

from swapgym.agents.policies.jit_policy import RuleAgent, choose
from swapgym.envs.core.stepping import HOUR
from swapgym.envs.jit.decorators import implements
from swapgym.envs.sairp.dynamics import (
    FULL,
    GRADE,
    WORN_OUT,
    SairpParams,
    charge_range,
    next_grade,
    replace_limit,
)
from swapgym.envs.sairp.model import SairpModel

from ..tuning import int_grid, tune


class ReplaceBelow(NamedTuple):
    grade: int  # replace when the grade is below this
    batch: int  # at most so many in an hour
    until: int  # and only before this hour


@implements(choose, ReplaceBelow)
def _choose(
    rule: ReplaceBelow,
    params: SairpParams,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    due = state[GRADE] < rule.grade and state[HOUR] < rule.until
    replaced = min(rule.batch, replace_limit(params, state[FULL], state[GRADE])) if due else 0
    _, charged = charge_range(params, state[FULL], replaced)
    while next_grade(params, state[GRADE], replaced, charged)[0] == WORN_OUT and charged > 0:
        charged -= 1
    action[0], action[1] = charged + params.plugs, replaced


def never_replace(model: SairpModel) -> RuleAgent:
    return RuleAgent(model, ReplaceBelow(0, 0, 0))


def replace_at_threshold(model: SairpModel) -> RuleAgent:
    """Replace batteries below a capacity threshold. The threshold, the batch and the last hour are tuned."""
    top_grade, batteries = model.step_params.top_grade, model.config.batteries
    highest = [top_grade, batteries, model.hours]
    candidates = [(grade, batch, model.hours) for grade in int_grid(top_grade, 9) for batch in {1, batteries}]
    return tune(lambda setting: RuleAgent(model, ReplaceBelow(*setting)), candidates, highest)
