"""The rollout learner's policy: a network that scores each value of each entry of the action.

It takes the best feasible value of each entry, so it grows with the sum of the entries' sizes and not with
their product.
"""

from typing import NamedTuple, Self

import numpy as np

from ..envs.core.model import Model
from ..envs.core.stepping import StepSpec, Tables, mask
from ..envs.jit.decorators import implements, subroutine
from .base import Stored
from .inputs import Inputs, View, fill_inputs, standardised
from .mlp import Mlp, Weights, run_network, weight_count
from .rules import RuleAgent, choose


class Scoring(NamedTuple):
    spec: StepSpec
    inputs: Inputs
    weights: Weights


@subroutine
def best_scored(
    rule: Scoring,
    tables: Tables,
    state: np.ndarray,
    action: np.ndarray,
    units: np.ndarray,
    allowed: np.ndarray,
) -> int:
    """Fill `action` and the mask `allowed`, and say where in `units` the scores begin."""
    fill_inputs(rule.inputs, rule.spec, tables, state, units)
    scores, first = run_network(rule.weights, units), 0
    mask(tables, state, allowed)
    for entry in range(len(action)):
        best, action[entry] = -np.inf, 0
        for value in range(rule.spec.choices[entry]):
            if allowed[first + value] and units[scores + first + value] > best:
                best, action[entry] = units[scores + first + value], value
        first += rule.spec.choices[entry]
    return scores


@implements(choose, Scoring)
def _choose(
    rule: Scoring, tables: Tables, phase: int, state: np.ndarray, action: np.ndarray, scratch: np.ndarray
) -> None:
    half = len(scratch) // 2
    allowed = scratch[half:].view(np.bool_)[: rule.weights.widths[-1]]
    best_scored(rule, tables, state, action, scratch[:half].view(np.float32), allowed)


def policy_inputs(model: Model, view: View) -> Inputs:
    """The view, and a flag for each day of the week, which a small network cannot tell well from the hour."""
    scale, added = view.inputs(model)
    days = np.eye(7, dtype=np.float32)[np.arange(len(added)) // 24 % 7, None].repeat(model.levels, axis=1)
    return Inputs(scale, np.concatenate([added, days], axis=2))


class PolicyNet(RuleAgent):
    """Args:
    usual: the mean and the spread by which each input is standardised.
    rounds: of training so far.
    """

    rule: Scoring

    def __init__(self, model: Model, network: Mlp, view: View, usual: np.ndarray, rounds: int) -> None:
        rule = Scoring(model.step_spec, standardised(policy_inputs(model, view), usual), network.weights)
        super().__init__(model, rule, scratch_size=2 * sum(network.widths))
        self.network, self.view, self.usual, self.rounds = network, view, usual, rounds

    def at(self, model: Model) -> "PolicyNet":
        if self.view.family is None:
            return self
        return PolicyNet(model, self.network, self.view, self.usual, self.rounds)

    def stored(self) -> Stored:
        settings = {"rounds": self.rounds, "widths": self.network.widths[1:-1], **self.view._asdict()}
        return Stored(settings, {"weights": self.network.weights.flat, "usual": self.usual})

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        view = View(stored.settings["hidden"], stored.settings["family"])
        widths = [
            policy_inputs(model, view).added.shape[2],
            *stored.settings["widths"],
            int(model.choices.sum()),
        ]
        if min(widths) < 1:
            raise ValueError("it has an empty layer")
        network = Mlp(widths, stored.array("weights", (weight_count(widths),), np.float32))
        usual = stored.array("usual", (2, widths[0]), np.float32)
        return cls(model, network, view, usual, stored.settings["rounds"])
