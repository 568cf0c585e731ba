"""Rules that charge every empty battery, short of wearing the batteries out."""

from typing import NamedTuple

import numpy as np

from ...agents.rules import RuleAgent, choose
from ...envs.core.stepping import HOUR
from ...envs.jit.decorators import implements
from ...envs.sairp.dynamics import FULL, GRADE, WORN_OUT, SairpTables, charge_range, next_grade, replace_limit
from ...envs.sairp.model import SairpModel
from ..tuning import spread, tune


class ReplaceBelow(NamedTuple):
    grade: int  # replace when the grade is below this
    batch: int  # at most so many in an hour
    until: int  # and only before this hour


@implements(choose, ReplaceBelow)
def _choose(
    rule: ReplaceBelow,
    tables: SairpTables,
    phase: int,
    state: np.ndarray,
    action: np.ndarray,
    scratch: np.ndarray,
) -> None:
    due = state[GRADE] < rule.grade and state[HOUR] < rule.until
    replaced = min(rule.batch, replace_limit(tables, state[FULL], state[GRADE])) if due else 0
    charged = charge_range(tables, state[FULL], replaced)[1]
    while next_grade(tables, state[GRADE], replaced, charged)[0] == WORN_OUT and charged > 0:
        charged -= 1
    action[0], action[1] = charged + tables.plugs, replaced


def never_replace(model: SairpModel) -> RuleAgent:
    return RuleAgent(model, ReplaceBelow(0, 0, 0))


def replace_at_threshold(model: SairpModel) -> RuleAgent:
    """The capacity at which to replace, the batch and the last hour to do it are tuned."""
    highest = [model.tables.top_grade, model.config.batteries, model.hours]
    candidates = [(grade, batch, model.hours) for grade in spread(highest[0], 9) for batch in {1, highest[1]}]
    return tune(lambda setting: RuleAgent(model, ReplaceBelow(*setting)), candidates, highest)
