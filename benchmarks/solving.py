"""Time and memory of the solvers."""

import runpy
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from measuring import Row, Rows, best_times, in_new_process
from quantecon.markov import DiscreteDP

import swapgym
from swapgym.agents.dp.algorithms import backward_induction
from swapgym.agents.dp.generic_backup import GenericBackup, backup_class
from swapgym.agents.dp.transition_matrices import feasible_pairs, hour_arrays

_TIMED = """
import time, gymnasium as gym, swapgym
shorter = {{}} if "Hydrogen" in {env_id!r} else {{"horizon": 2}}
swapgym.solve(gym.make({env_id!r}, scenario={scenario!r}, **shorter), cache=False)  # compiles
env, start = gym.make({env_id!r}, scenario={scenario!r}), time.perf_counter()
swapgym.solve(env, cache=False)
print(time.perf_counter() - start)
"""


def quantecon_value(model: Any) -> float:
    """Backward induction with a `DiscreteDP` for each hour, whose arrays compiled code lists for it."""
    backup = backup_class(model)(model)
    pairs, values = feasible_pairs(backup), np.zeros(model.state_count())
    with warnings.catch_warnings(action="ignore"):  # it warns that a discount of 1 needs a horizon
        for hour in reversed(range(model.hours)):
            rewards, transitions, states, actions = hour_arrays(backup, hour, pairs)
            values = DiscreteDP(rewards, transitions, 1.0, states, actions).bellman_operator(values)
    return float(values.reshape(backup.shape)[backup.index(model.start_states())].mean())


def against_quantecon(env_id: str, scenario: str) -> Row:
    model, values = gym.make(env_id, scenario=scenario).unwrapped.model, []  # type: ignore[attr-defined]
    ours, theirs = best_times(
        lambda: values.append(swapgym.solve(model, cache=False).value),
        lambda: values.append(quantecon_value(model)),
        rounds=2,
    )
    if np.ptp(values) > 1e-8:
        raise RuntimeError(f"the solvers disagree on {scenario}: {values}")
    return Row(f"{env_id} `{scenario}`", f"{ours:.3f} s", f"{theirs / ours:.0f}x QuantEcon, same value")


def generic_backup() -> Row:
    model = gym.make("SwapStation-v0").unwrapped.model  # type: ignore[attr-defined]
    generic, tuned = best_times(
        lambda: backward_induction(GenericBackup(model), progress=False),
        lambda: swapgym.solve(model, cache=False),
        rounds=2,
    )
    return Row(
        "SwapStation-v0 `default`, generic backup",
        f"{generic:.2f} s",
        f"{generic / tuned:.0f}x the tuned one's time",
    )


def own_problem() -> Rows:
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / "own_problems" / "start_fee.py"))
    envs = [gym.make(env_id) for env_id in ("FeeStation-v0", "SwapStation-v0")]
    own, built_in = best_times(
        *(partial(swapgym.solve, env, cache=False, progress=False) for env in envs), rounds=1
    )
    yield Row(
        "the same with a fee, in plain Python", f"{own:.2f} s", f"{own / built_in:.0f}x the tuned one's time"
    )


def large(env_id: str, scenario: str) -> Row:
    _, gigabytes, printed = in_new_process("-c", _TIMED.format(env_id=env_id, scenario=scenario))
    return Row(f"{env_id} `{scenario}`", f"{float(printed):.2f} s, {gigabytes:.2f} GB")


def measure() -> Rows:
    yield against_quantecon("SwapStation-v0", "default")
    yield generic_backup()
    yield from own_problem()
    yield against_quantecon("SAIRP-v0", "modest-22")
    yield against_quantecon("ChargingHub-v0", "tiny")
    yield large("SAIRP-v0", "realistic-22")
    yield large("SwapStation-v0", "bay-area")
    yield large("SwapNetwork-v0", "pair")
    yield large("SwapNetwork-v0", "towns")
    yield large("ChargingHub-v0", "default")
    yield large("HydrogenSiting-v0", "spain-7")
    env = gym.make("SAIRP-v0")
    training = best_times(lambda: swapgym.adp(env, progress=False), rounds=2)[0]
    yield Row("MADP-RB, 100,000 iterations of `modest-22`", f"{training:.1f} s")
