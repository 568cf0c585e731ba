"""The ways in which the harness calls a student's function. Each gives back arrays of numbers."""

import inspect
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from .problems import Lattice, Simulator

_MAX_NUMBERS = 5_000_000
RECORDED_PASSES = 40


class WrongTypeError(Exception):
    pass


def numbers(value: object) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "biuf" or array.size > _MAX_NUMBERS:
        raise WrongTypeError(f"it returned {value!r:.60}, where a number or an array of numbers is expected")
    return array.astype(float)


def call(function: Callable[..., object], *arguments: object) -> list[np.ndarray]:
    result = function(*arguments)
    return [numbers(part) for part in (result if isinstance(result, tuple) else [result])]


def call_for_pair(function: Callable[..., object], *arguments: object) -> list[np.ndarray]:
    """Values and a policy, in a tuple or a list."""
    result = function(*arguments)
    is_pair = isinstance(result, tuple | list) and len(result) == 2
    return call(lambda: tuple(result) if is_pair else result)  # type: ignore[arg-type]


def call_in_place(
    function: Callable[..., np.ndarray], array: np.ndarray, *arguments: object
) -> list[np.ndarray]:
    """A function that returns a changed copy instead is taken at its word."""
    result = function(array, *arguments)
    return [numbers(result if np.shape(result) == array.shape else array)]


def call_in_states(
    function: Callable[..., object], described: dict[str, np.ndarray], config: object
) -> list[np.ndarray]:
    """Each state is given as `env.unwrapped.decode` gives it."""
    station = SimpleNamespace(**config) if isinstance(config, Mapping) else config
    columns = [column.tolist() if column.ndim == 1 else column for column in described.values()]
    actions = [
        function(dict(zip(described, row, strict=True)), station) for row in zip(*columns, strict=True)
    ]
    odd = next(
        (action for action in actions if not isinstance(action, int | float | np.generic | np.ndarray)), 0
    )
    numbers(odd)
    return [numbers(actions)]


def call_to_learn(
    function: Callable[..., object], env: Simulator, rng: np.random.Generator, method: str
) -> list[np.ndarray]:
    """The Q-table, and then the steps taken and the env's other counts."""
    budget = env.steps_left
    lacks_method = method == "q-learning" and len(inspect.signature(function).parameters) == 2
    q = function(env, rng) if lacks_method else function(env, rng, method)
    counts = [budget - env.steps_left, env.episodes, env.repeated_seeds, env.action_changes]
    return [numbers(q), numbers(counts)]


def call_with_record(
    function: Callable[..., object], problem: Lattice, monotone: bool, rng: np.random.Generator
) -> list[np.ndarray]:
    """The values, a row for each call of `q_values`, and the `later` of the first calls.

    A row is the hour, the state's two entries, the best Q-value, and whether `sample` gave that state.
    """
    q_values, sample = problem.q_values, problem.sample
    rows, laters, sampled = list[tuple[float, ...]](), list[np.ndarray](), set[object]()

    def recorded_q_values(hour: int, state: tuple[int, int], later: np.ndarray) -> np.ndarray:
        q = q_values(hour, state, later)
        rows.append((hour, *state, q.max(), (hour, tuple(state)) in sampled))
        if len(laters) < RECORDED_PASSES * problem.hours:
            laters.append(np.array(later, float))
        sampled.clear()
        return q

    def recorded_sample(hour: int, state: tuple[int, int], action: int, rng: np.random.Generator) -> object:
        sampled.add((hour + 1, after := sample(hour, state, action, rng)))
        return after

    vars(problem).update(q_values=recorded_q_values, sample=recorded_sample)
    values = numbers(function(problem, monotone, rng))
    return [values, np.reshape(rows, (-1, 5)).astype(float), np.reshape(laters, (-1, *problem.shape))]


def call_for_policy(
    function: Callable[..., Any], env_id: str, config: dict[str, Any], obs: np.ndarray, *seed: int
) -> list[np.ndarray]:
    """`function(env, *seed)` gives a policy, which is asked about all the observations."""
    import gymnasium as gym

    from ..evaluation.sb3_models import as_trained

    env = gym.make(env_id, **config)
    policy = function(env, *seed)
    if not hasattr(policy, "predict") and not callable(policy):
        raise WrongTypeError(
            f"it returned {policy!r:.60}, where a model or a function of observations is expected"
        )
    if normalise := as_trained(policy, env)[1]:
        obs = np.asarray(normalise(obs))
    batches = np.array_split(obs, len(obs) // 10_000 + 1)
    ask = (
        (lambda batch: policy.predict(batch, deterministic=True)[0]) if hasattr(policy, "predict") else policy
    )
    return [np.concatenate([np.atleast_1d(numbers(ask(batch))) for batch in batches])]


def call_for_trained_model(
    function: Callable[..., object], env_id: str, config: dict[str, object], obs: np.ndarray, seed: int
) -> list[np.ndarray]:
    """As `call_for_policy`, where the policy must be a Stable-Baselines3 model that has learnt."""
    from ..evaluation.sb3_models import predicts_as_usual

    def trained(env: object, seed: int) -> object:
        if not predicts_as_usual(model := function(env, seed)):
            raise WrongTypeError(f"it returned {model!r:.60}, where a Stable-Baselines3 model is expected")
        if not getattr(model, "num_timesteps", 0):
            raise WrongTypeError("the model has taken no steps. Call its learn(), and return the model")
        return model

    return call_for_policy(trained, env_id, config, obs, seed)
