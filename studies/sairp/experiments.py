"""The experiments behind the SAIRP's reproduction. Each gives plain numbers, and gaps are in percent."""

import time
from typing import TypedDict

import numpy as np

from swapgym.agents.adp.monotone import Greedy
from swapgym.agents.adp.monotone import train as train_values
from swapgym.agents.adp.stepsizes import Harmonic
from swapgym.agents.base import Agent
from swapgym.agents.dp.optimal import OptimalAgent
from swapgym.agents.policies.jit_policy import RuleAgent
from swapgym.agents.policies.trajectories import mean_totals
from swapgym.agents.sairp.adp import METHODS, adp, tabulated
from swapgym.agents.sairp.backup import SairpBackup
from swapgym.agents.sairp.greedy import planner_of
from swapgym.agents.sairp.initial_values import zeros
from swapgym.agents.sairp.monotone_induction import monotone_backward_induction
from swapgym.agents.solving import solve
from swapgym.envs.sairp.model import SairpModel
from swapgym.evaluation.exact import evaluate_policy


def modest(point: int, **changes: object) -> SairpModel:
    return SairpModel.from_scenario(f"modest-{point}", **changes)


def _optimum(model: SairpModel) -> OptimalAgent:
    optimum = solve(model, cache=False)
    assert isinstance(optimum, OptimalAgent)
    return optimum


def _gap(value: float, optimum: float) -> float:
    return 100 * abs(optimum - value) / optimum


def solve_times(batteries: int) -> list[float]:
    """The seconds of backward induction and of its monotone form, and the MB of the monotone form's agent."""
    model, figures = modest(22, batteries=batteries, plugs=batteries), []
    for method in (lambda: solve(model, cache=False), lambda: monotone_backward_induction(model)):
        method()  # compiles
        start = time.perf_counter()
        agent = method()
        figures.append(time.perf_counter() - start)
    return [*figures, sum(array.nbytes for array in agent.stored().arrays.values()) / 1e6]


def train(point: int, method: str, step: str, iterations: int) -> dict[str, float]:
    """Train one ADP method. Return the gaps of its policy, of its last estimate, and of its mean estimate."""
    model = modest(point)
    optimum = _optimum(model)
    agent = adp(
        model, method, step=step, iterations=None if method == "coarse" else iterations, progress=False
    )
    return {
        "true": _gap(evaluate_policy(agent, optimum.backup, progress=False).value, optimum.value),
        "estimate": _gap(agent.estimate, optimum.value),
        "over_iterations": float(np.mean([_gap(value, optimum.value) for value in agent.history.estimates])),
    }


def monotone_induction(point: int) -> dict[str, float]:
    """The optimum, and the gaps of monotone backward induction with and without the cap on replacements."""
    free, capped = modest(point), modest(point, max_replacements="theorem-1")
    best, best_capped = (solve(model, cache=False).value for model in (free, capped))
    induced, induced_capped = (monotone_backward_induction(model).value for model in (free, capped))
    return {
        "optimum": best,
        "free": _gap(induced, best),
        "capped": _gap(induced_capped, best_capped),
        "cap": _gap(induced_capped, best),
    }


def never_replacing(point: int) -> float:
    """The gap of the best policy that replaces nothing."""
    best, never = (solve(modest(point, max_replacements=cap), cache=False).value for cap in (None, 0))
    return _gap(never, best)


def realistic(point: int) -> dict[str, float]:
    """The optimum of a realistic scenario, and the optimal policy's metrics over 200 episodes."""
    model = SairpModel.from_scenario(f"realistic-{point}")
    optimum = solve(model, cache=False, progress=False)
    totals = mean_totals(optimum, episodes=200)
    return {"optimum": optimum.value, **model.metrics(totals)}


def realistic_adp(point: int, method: str, iterations: int) -> dict[str, float]:
    """The exact return of an ADP policy in a realistic scenario, and the method's own estimate of it."""
    model = SairpModel.from_scenario(f"realistic-{point}")
    agent = adp(model, method, iterations=0 if method == "coarse" else iterations, progress=False)
    true = evaluate_policy(tabulated(agent), SairpBackup(model), progress=False).value
    return {"true": true, "estimate": agent.estimate}


def scaled_month(point: int) -> dict[str, float]:
    """The exact return of "madp-scaled" in a realistic scenario, its seconds, and the iterations it kept."""
    model, start = SairpModel.from_scenario(f"realistic-{point}"), time.perf_counter()
    agent = adp(model, "madp-scaled", progress=False)
    seconds = time.perf_counter() - start
    true = evaluate_policy(tabulated(agent), SairpBackup(model), progress=False).value
    return {"true": true, "seconds": seconds, "kept": int(agent.history.iterations[-1])}


def plain_avi(point: int, iterations: int) -> list[float]:
    """The optimum's charges in a week, then AVI's charges and gap: from zeros, and from the end values."""
    model = modest(point)
    optimum = _optimum(model)
    figures = [evaluate_policy(optimum, optimum.backup, progress=False).totals["charged"]]
    for from_end_values in (False, True):
        rule = Greedy(planner_of(model), zeros(model))
        rule.values[:-1] = rule.values[-1] * from_end_values
        train_values(model, rule, METHODS["avi"].scheme, Harmonic(), iterations, seed=0, progress=False)
        true = evaluate_policy(RuleAgent(model, rule), optimum.backup, progress=False)
        figures += [true.totals["charged"], _gap(true.value, optimum.value)]
    return figures


class Curves(TypedDict):
    """The learning curves of one ADP run. Each point is (iterations, return)."""

    optimum: float
    true: list[tuple[int, float]]
    estimate: list[tuple[int, float]]


def convergence(point: int, method: str, iterations: int) -> Curves:
    model, true = modest(point), []
    optimum = _optimum(model)

    def watch(done: int, policy: Agent) -> None:
        if done % (iterations // 20) == 0:
            true.append((done, evaluate_policy(policy, optimum.backup, progress=False).value))

    history = adp(model, method, iterations=iterations, progress=False, watch=watch).history
    return {"optimum": optimum.value, "true": true, "estimate": np.column_stack(history)[::5].tolist()}
