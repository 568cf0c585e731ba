"""The ways in which the harness calls a student's function. Each gives back arrays of numbers."""

import inspect
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..problems import Lattice, Simulator

_MAX_NUMBERS = 5_000_000
RECORDED_PASSES = 40
RECORDED_STEPS = 500


class WrongTypeError(Exception):
    """A student's function is missing, or returned something of the wrong type."""


def as_floats(value: object) -> np.ndarray:
    """A student's return value as a float array. Anything but numbers raises `WrongTypeError`."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "biuf" or array.size > _MAX_NUMBERS:
        raise WrongTypeError(f"it returned {value!r:.60}, where a number or an array of numbers is expected")
    return array.astype(float)


def call(function: Callable[..., object], *arguments: object) -> list[np.ndarray]:
    """Call a function that returns an array, or a tuple of arrays."""
    result = function(*arguments)
    return [as_floats(part) for part in (result if isinstance(result, tuple) else [result])]


def call_for_parts(function: Callable[..., object], count: int, *arguments: object) -> list[np.ndarray]:
    """Call a function that returns `count` arrays, in a tuple or a list. They may be sparse."""
    result = function(*arguments)
    parts = (
        result
        if isinstance(result, tuple) or (isinstance(result, list) and len(result) == count)
        else [result]
    )
    return [as_floats(part.toarray() if hasattr(part, "toarray") else part) for part in parts]


def call_for_pair(function: Callable[..., object], *arguments: object) -> list[np.ndarray]:
    """Call a function that returns values and a policy, in a tuple or a list."""
    return call_for_parts(function, 2, *arguments)


def call_in_place(
    function: Callable[..., np.ndarray], array: np.ndarray, *arguments: object
) -> list[np.ndarray]:
    """Call a function that changes `array` in place. If it returns a changed copy, that copy counts."""
    result = function(array, *arguments)
    return [as_floats(result if np.shape(result) == array.shape else array)]


def call_in_states(
    function: Callable[..., object], described: dict[str, np.ndarray], config: object
) -> list[np.ndarray]:
    """Call a policy in each of the `described` states, in the form that `env.unwrapped.decode` gives."""
    station = SimpleNamespace(**config) if isinstance(config, Mapping) else config
    columns = [column.tolist() if column.ndim == 1 else column for column in described.values()]
    actions = [
        function(dict(zip(described, row, strict=True)), station) for row in zip(*columns, strict=True)
    ]
    for action in actions:
        if not isinstance(action, int | float | np.generic | np.ndarray):
            as_floats(action)  # raises, and names this action
            break
    return [as_floats(actions)]


def call_to_learn(
    function: Callable[..., object], env: Simulator, rng: np.random.Generator, method: str = ""
) -> list[np.ndarray]:
    """Call a tabular learner, with `method` if it takes one.

    Returns:
        Its table.
        [steps, episodes, repeated seeds, action changes, share of nonzero actions in the last tenth].
    """
    budget = env.steps_left
    lacks_method = not method or (method == "q-learning" and len(inspect.signature(function).parameters) == 2)
    q = function(env, rng) if lacks_method else function(env, rng, method)
    late = np.mean(np.array(env.actions[-(len(env.actions) // 10) :] or [0]) != 0)
    counts = [budget - env.steps_left, env.episodes, env.repeated_seeds, env.action_changes, late]
    return [as_floats(q), as_floats(counts)]


def call_with_steps(
    function: Callable[..., object], env: Simulator, rng: np.random.Generator
) -> list[np.ndarray]:
    """As `call_to_learn`, with the (states, actions) of the first and of the last `RECORDED_STEPS`."""
    answer, steps = call_to_learn(function, env, rng), np.array([env.states, env.actions], float)
    return [*answer, steps[:, :RECORDED_STEPS], steps[:, -RECORDED_STEPS:]]


def call_with_record(
    function: Callable[..., object], problem: Lattice, monotone: bool, rng: np.random.Generator
) -> list[np.ndarray]:
    """Call an ADP trainer, and record its calls of `problem.q_values`.

    Returns:
        The trained values.
        A (calls, 5) array: the hour, the state's two entries, the best Q-value, and whether `sample` gave
            that state.
        A (first calls, *problem.shape) array of the next hour's values that each call was given.
        A (samples, 2) array: whether the action was not greedy, and the share of all actions that were not.
    """
    q_values, sample = problem.q_values, problem.sample
    rows, snapshots, sampled = list[tuple[float, ...]](), list[np.ndarray](), set[object]()
    choices, latest = list[tuple[float, float]](), dict[object, np.ndarray]()

    def recorded_q_values(hour: int, state: tuple[int, int], later: np.ndarray) -> np.ndarray:
        q = q_values(hour, state, later)
        rows.append((hour, *state, q.max(), (hour, tuple(state)) in sampled))
        if len(snapshots) < RECORDED_PASSES * problem.hours:
            snapshots.append(np.array(later, float))
        sampled.clear()
        latest[hour, *state] = q < q.max() - 1e-9
        return q

    def recorded_sample(hour: int, state: tuple[int, int], action: int, rng: np.random.Generator) -> object:
        sampled.add((hour + 1, after := sample(hour, state, action, rng)))
        if (worse := latest.get((hour, *state))) is not None:
            choices.append((worse[action], worse.mean()))
        return after

    vars(problem).update(q_values=recorded_q_values, sample=recorded_sample)
    values = as_floats(function(problem, monotone, rng))
    shaped = [(rows, (5,)), (snapshots, problem.shape), (choices, (2,))]
    return [values, *(np.array(record, float).reshape(-1, *shape) for record, shape in shaped)]


def call_for_policy(
    function: Callable[..., Any], env_id: str, config: dict[str, Any], obs: np.ndarray, *seed: int
) -> list[np.ndarray]:
    """Call `function(env, *seed)` for a policy, and return that policy's actions for all of `obs`."""
    import gymnasium as gym

    from swapgym.evaluation.sb3_models import as_trained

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
    return [np.concatenate([np.atleast_1d(as_floats(ask(batch))) for batch in batches])]


def call_for_trained_model(
    function: Callable[..., object], env_id: str, config: dict[str, object], obs: np.ndarray, seed: int
) -> list[np.ndarray]:
    """Call as `call_for_policy`, but require the policy to be a trained Stable-Baselines3 model."""
    from swapgym.evaluation.sb3_models import predicts_as_usual

    def trained(env: object, seed: int) -> object:
        if not predicts_as_usual(model := function(env, seed)):
            raise WrongTypeError(f"it returned {model!r:.60}, where a Stable-Baselines3 model is expected")
        if not getattr(model, "num_timesteps", 0):
            raise WrongTypeError("the model has taken no steps. Call its learn(), and return the model")
        return model

    return call_for_policy(trained, env_id, config, obs, seed)
