"""Grading a policy by its exact optimality gap."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.dp.optimal import OptimalAgent, TablePolicy
from swapgym.agents.dp.transition_matrices import hour_states
from swapgym.agents.solving import solve
from swapgym.envs.core.model import Model
from swapgym.envs.errors import ConfigError
from swapgym.evaluation.exact import evaluate_policy

from .questions import BadAnswerError, Credit, credit_for_closing


def _as_decoded(words: str) -> str:
    """A state's description with the names that students know: `charging[0]` for `charging_1`."""
    return re.sub(r"\bcharging_(\d+)\b", lambda found: f"charging[{int(found[1]) - 1}]", words)


class Judge:
    """Computes policies' exact optimality gaps on one problem.

    Attributes:
        states: the (states, entries) array of every state, in the order of the tabular view.
    """

    def __init__(self, model: Model) -> None:
        optimum = solve(model, tolerance=1e-10, progress=False)
        assert isinstance(optimum, OptimalAgent)  # the course's problems are all solved by tables
        if not optimum.value:
            raise ConfigError("in this scenario the best return is 0, so no gap can be measured")
        self.model, self.optimum = model, optimum
        self.states = np.concatenate([hour_states(self.optimum.backup, hour) for hour in range(model.hours)])

    def table_policy(self, actions: np.ndarray) -> Agent:
        """The tabular policy that takes the (states,) action indices `actions`."""
        count = int(self.model.choices.prod())
        if (wrong := (actions != np.rint(actions)) | (actions < 0) | (actions >= count)).any():
            raise BadAnswerError(
                f"An action is a whole number from 0 to {count - 1}, not {actions[wrong][0]:g}."
            )
        return TablePolicy(self.optimum.backup, actions.astype(int).reshape(-1, *self.optimum.backup.shape))

    def gap(self, agent: Agent) -> float:
        """The agent's exact gap: max(V* - V, 0) / |V*|, where V and V* are expected returns from reset."""
        value = evaluate_policy(agent, self.optimum.backup, progress=False).value
        return max(self.optimum.value - value, 0) / abs(self.optimum.value)

    def costliest_states(self, agent: Agent, count: int = 3) -> list[str]:
        """Feedback on the states where the policy loses most, ranked by P(visit s) * (V*(s) - Q*(s, a))."""
        model, visits = self.model, list[tuple[np.ndarray, np.ndarray]]()
        evaluate_policy(agent, self.optimum.backup, False, lambda *visit: visits.append(visit))
        states, probs = map(np.concatenate, zip(*visits[: model.hours], strict=True))
        actions = model.clip(states, agent.act(states))
        regrets = self.optimum.regret(states, actions)
        return [
            f"At {_as_decoded(model.state_words(states[i]))}: you chose {model.action_words(actions[i])}, "
            f"and {model.action_words(self.optimum.act(states[i : i + 1])[0])} is better by {regrets[i]:.2f} "
            "in expected return."
            for i in np.argsort(-probs * regrets, kind="stable")[:count]
            if regrets[i] > 1e-6
        ]


def exact_gaps(judges: Sequence[Judge], agents: Iterable[Agent]) -> np.ndarray:
    """The exact gap of each agent on the problem of its judge."""
    return np.array([judge.gap(agent) for judge, agent in zip(judges, agents, strict=True)])


def baseline_gaps(judges: Sequence[Judge], baselines: Iterable[Agent], name: str) -> list[float]:
    """The gaps of the baseline called `name`. A scenario in which it is nearly optimal is refused."""
    gaps = exact_gaps(judges, baselines).tolist()
    if min(gaps) < 0.01:
        raise ConfigError(
            f"in this scenario the gap of {name} is only {min(gaps):.1%}, which leaves students nothing to "
            "gain; choose one in which it is at least 1%"
        )
    return gaps


def grade_by_gaps(
    judges: Sequence[Judge], agents: Sequence[Agent], zero_at: Sequence[float], threshold: float, name: str
) -> Credit:
    """The credit for closing the gaps `zero_at` of the baseline called `name`, on the judges' problems."""
    gaps = exact_gaps(judges, agents)
    credit, closed = credit_for_closing(gaps, zero_at, threshold)
    ours, theirs = (", ".join(f"{gap:.1%}" for gap in listed) for listed in (gaps, zero_at))
    on_each = f" on {len(gaps)} test problems" if len(gaps) > 1 else ""
    feedback = [
        f"Exact gaps{on_each}: {ours}, against {theirs} for {name}. "
        f"That closes {closed:.0%} of the gap, and full marks take {threshold:.0%}."
    ]
    worst = int((gaps / zero_at).argmax())
    return credit, feedback + (judges[worst].costliest_states(agents[worst]) if credit < 1 else [])
