"""Steps a second of every env, beside its peers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import or_gymnasium  # noqa: F401
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from measuring import Row, Rows, in_new_process, paired_times, ratio

import swapgym
from swapgym.envs.problem_spec import PROBLEMS

STEPS, VECTOR_STEPS, ENVS = 10_000, 340, 1024


def like_stations(count: int) -> dict[str, Any]:
    """The keywords of a network of any size."""
    return {"stations": [{"batteries": 27, "bays": 11}] * count, "travel_time": 2, "ship_cost": 1}


def stepper(env: Any, steps: int) -> Callable[[], None]:
    """Random actions drawn beforehand, and resets included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def step_single() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    def step_vector() -> None:
        for action in actions:
            env.step(action)

    return step_single if isinstance(env, gym.Env) else step_vector


def against_peers(label: str, env: Any) -> Row:
    single = isinstance(env, gym.Env)
    peer = gym.make("CartPole-v1") if single else gym.make_vec("CartPole-v1", env.num_envs)
    steps = STEPS if single else VECTOR_STEPS
    jobs = [
        stepper(env, steps),
        stepper(peer, steps),
        *[stepper(gym.make("InvManagement-v1"), steps // 20)] * single,
    ]
    ours, cartpole, *inventory = paired_times(*jobs, rounds=31)
    rate = steps * getattr(env, "num_envs", 1) / np.median(ours)
    beside = [
        f"{ratio(cartpole, ours)} CartPole-v1",
        *(f"{ratio(20 * times, ours)} InvManagement-v1" for times in inventory),
    ]
    return Row(label, f"{rate / 1e6:.2f} million steps/s", ", ".join(beside))


def rendering(env_id: str, **keywords: str) -> Row:
    """A frame after each of 48 random steps, beside an empty Matplotlib chart of the same size."""
    env = gym.make(env_id, render_mode="rgb_array", **keywords)
    env.action_space.seed(0)

    def render() -> None:
        env.reset(seed=0)
        for _ in range(48):
            env.step(env.action_space.sample())
            env.render()

    def chart() -> None:
        figure = Figure(figsize=(6.4, 4), dpi=100)
        figure.subplots()
        FigureCanvasAgg(figure).draw()

    ours, theirs = paired_times(render, chart)
    label = f"{env_id} `{keywords.get('scenario', 'default')}`, a step and its frame"
    return Row(
        label,
        f"{1000 * np.median(ours) / 48:.1f} ms",
        f"{ratio(48 * theirs, ours)} an empty Matplotlib chart",
    )


def metering(env_id: str, num_envs: int | None) -> Row:
    """A task's env, whose steps are counted, beside the same env without a meter."""
    task, steps = swapgym.Task(gym.make(env_id)), VECTOR_STEPS if num_envs else STEPS
    envs = (
        (task.vector_env(num_envs), gym.make_vec(env_id, num_envs))
        if num_envs
        else (task.env(), gym.make(env_id))
    )
    metered, plain = paired_times(*(stepper(env, steps) for env in envs), rounds=301 if num_envs else 61)
    label = f"{env_id}, {f'{num_envs:,} envs' if num_envs else '`gym.make`'}, metered"
    rate = steps * (num_envs or 1) / np.median(metered)
    return Row(
        label, f"{rate / 1e6:.2f} million steps/s", f"{ratio(plain, metered)} the same without a meter"
    )


def family() -> Row:
    task = swapgym.Task("generalisation", budget=10**15)
    vector, single = paired_times(stepper(task.vector_env(ENVS), VECTOR_STEPS), stepper(task.env(), STEPS))
    rate = VECTOR_STEPS * ENVS / vector
    beside = f"{ratio(rate, STEPS / single)} the family's single env"
    return Row(
        f"a family of stations, {ENVS:,} envs, metered",
        f"{np.median(rate) / 1e6:.2f} million steps/s",
        beside,
    )


def measure() -> Rows:
    for env_id in PROBLEMS:
        yield against_peers(f"{env_id}, `gym.make`", gym.make(env_id))
        yield against_peers(f"{env_id}, {ENVS:,} envs", gym.make_vec(env_id, ENVS))
    yield against_peers("SwapNetwork-v0, ten stations", gym.make("SwapNetwork-v0", scenario="bay-area"))
    yield from (
        metering("SwapStation-v0", None),
        metering("SwapStation-v0", ENVS),
        metering("SAIRP-v0", ENVS),
    )
    yield family()
    yield rendering("SwapStation-v0")
    yield rendering("SwapStation-v0", scenario="bay-area")
    yield rendering("SwapNetwork-v0", scenario="bay-area")
    ours, theirs = paired_times(
        *(partial(in_new_process, "-c", f"import {name}") for name in ("swapgym", "gymnasium"))
    )
    yield Row(
        "`import swapgym`",
        f"{np.median(ours):.2f} s",
        f"{ratio(ours, theirs)} the time of `import gymnasium`",
    )
