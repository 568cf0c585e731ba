"""`swapgym.check_model`: look for what is wrong with a user's model, and say it in the user's terms."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.core.rng import rng_states_for
from swapgym.envs.core.stepping import LEVEL, Params, StepSpec, clip, copy, observe_all, sample_step
from swapgym.envs.custom.error_messages import as_model_errors
from swapgym.envs.errors import ModelError, SwapGymError
from swapgym.envs.jit.decorators import kernel
from swapgym.envs.problem_spec import model_class
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of

from .dp.box_grid import enumerate_states
from .dp.generic_backup import GenericBackup
from .dp.reachable import reachable_states

MAX_OPERATIONS = 1e11  # for trying every transition
_EPISODES, _MAX_STEPS, _MAX_PAIRS, _MAX_ACTIONS, _PYTHON_STEPS = 64, 1000, 200_000, 4096, 500


@dataclass(frozen=True)
class ModelCheck:
    """How much of a problem `check_model` covered.

    Attributes:
        states: the number of states that were checked.
        exhaustive: whether every reachable state was checked, with every action and outcome.
    """

    env_id: str
    states: int
    exhaustive: bool

    def __repr__(self) -> str:
        if self.exhaustive:
            return f"{self.env_id}: no fault in any of the {self.states:,} states that an episode can reach"
        return f"{self.env_id}: no fault in a sample of {self.states:,} states; there are too many to try all"


@kernel
def _step_all(
    spec: StepSpec,
    params: Params,
    states: np.ndarray,
    rng_states: np.ndarray,
    actions: np.ndarray,
    arrivals: np.ndarray,
    results: np.ndarray,
) -> None:
    """Step (n, state) `states` in place under (n, action) `actions`, and record the sampled `arrivals`.

    A row of `results` receives the reward parts, the counts, and whether the episode ends.
    """
    for i in range(len(states)):
        _, parts, counts, terminated = sample_step(
            spec, params, states[i], rng_states[i], actions[i], arrivals[i]
        )
        copy(parts, results[i])
        copy(counts, results[i, len(parts) :])
        results[i, -1] = terminated


@kernel
def _clip_all(params: Params, states: np.ndarray, actions: np.ndarray, flags: np.ndarray) -> None:
    """Clip (n, action) `actions` in place. The (n,) `flags` receive what `clip` returns."""
    for i in range(len(states)):
        flags[i] = clip(params, states[i], actions[i])


def _fault(model: Model, state: np.ndarray, message: str) -> ModelError:
    return ModelError(f"{type(model).__name__} is faulty: at {model.state_words(state)}, {message}")


def _checked_clip(model: Model, states: np.ndarray, requested: np.ndarray) -> np.ndarray:
    """The clipped actions. Raise if `clip` edits the state, returns a wrong flag or is not idempotent."""
    states_after, flags = states.copy(), np.empty(len(states), bool)
    _clip_all(model.step_params, states_after, requested.copy(), flags)
    clipped = model.clip(states.copy(), requested)
    changed = (clipped != requested).any(axis=1)
    faults = {
        "clip changes the state": (states_after != states).any(axis=1),
        "clip must return True exactly when it changes the action": flags != changed,
        "clip gives an action that it would clip again": (model.clip(states, clipped) != clipped).any(axis=1),
    }
    for message, wrong in faults.items():
        if wrong.any():
            row = wrong.argmax()
            raise _fault(model, states[row], f"with {model.action_words(requested[row])}, {message}")
    return clipped


def _check_actions(model: Model, states: np.ndarray, rng: np.random.Generator) -> None:
    """Check `clip`, and that the mask allows a value of an entry exactly if a feasible action has it."""
    list_all = math.prod(model.choices.tolist()) <= _MAX_ACTIONS
    actions = model.every_action() if list_all else rng.integers(model.choices, size=(32, len(model.choices)))
    states = rng.permutation(states)[: max(_MAX_PAIRS // actions.size, 1)]
    rows, requested = np.arange(len(states)).repeat(len(actions)), np.tile(actions, (len(states), 1))
    clipped, offsets = _checked_clip(model, states[rows], requested), model.choices.cumsum() - model.choices
    masks = model.masks(states)
    feasible = np.zeros_like(masks)
    feasible[rows[:, None], offsets + clipped] = True
    wrong = feasible != masks if list_all else feasible & ~masks
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        entry = np.searchsorted(offsets, column, side="right") - 1
        value = f"{model.action_names[entry]} {column - offsets[entry] - model.action_zeros[entry]}"
        if feasible[row, column]:
            raise _fault(model, states[row], f"the mask forbids {value}, but clip lets it through")
        raise _fault(model, states[row], f"the mask allows {value}, but clip always changes it")


def _check_features(model: Model, states: np.ndarray) -> None:
    """Check that every entry of the observation is set, and lies in [-1, 1]."""
    obs, obs_from_nan = np.zeros((2, len(states), len(model.observation_names)), np.float32)
    obs_from_nan[:] = np.nan  # a NaN that stays shows an entry that is never set
    for out in (obs, obs_from_nan):
        observe_all(model.step_spec, model.step_params, states, out)
    if (wrong := ~(np.abs(obs_from_nan) <= 1)).any():
        row, entry = np.argwhere(wrong)[0]
        found = "is not set" if obs[row, entry] == 0 else f"is {obs[row, entry]:.6g}"
        name = model.observation_names[entry]
        raise _fault(model, states[row], f"the observation's {name} {found}; it must be from -1 to 1")


def _check_as_python(
    model: Model, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray, compiled: np.ndarray
) -> None:
    """Check one transition's `compiled` results against the same rules run as plain Python."""
    context = f"with {model.action_words(action)}"
    try:
        plain = model.plain_transition(state, action, arrivals)
    except ModelError as error:
        raise _fault(model, state, f"{context}, {error}") from error
    if plain is None or (plain == compiled).all():
        return
    if (wrong := ~np.isclose(plain, compiled, rtol=1e-9, atol=1e-12)).any():
        entry = wrong.argmax()
        name = (*model.state_names[LEVEL + 1 :], *model.part_names[:-1], *model.count_names)[entry]
        raise _fault(
            model,
            state,
            f"{context}, {name} is {plain[entry]:g} in Python but {compiled[entry]:g} compiled. A comparison "
            "may hang on the last digit of a sum; give it a tolerance",
        )


def _random_episodes(model: Model, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield the (n, state) states of random episodes, hour by hour, and check each step on the way.

    Some episodes hold an action for long, and so reach extreme states.
    """
    states = np.resize(model.start_states(), (_EPISODES, len(model.start)))
    spec, params, rng_states = model.step_spec, model.step_params, rng_states_for(0, _EPISODES)
    requested = rng.integers(model.choices, size=(_EPISODES, len(model.choices)))
    parts, steps = len(model.part_names), min(model.horizon or _MAX_STEPS, _MAX_STEPS)
    change_probs = np.empty(0)
    for _ in range(steps):
        yield states
        if len(change_probs) != len(requested):
            change_probs = np.geomspace(0.01, 1, len(requested))[:, None]
        change = rng.random(requested.shape) < change_probs
        requested = np.where(change, rng.integers(model.choices, size=requested.shape), requested)
        actions, arrivals = model.clip(states, requested), np.tile(model.blank_arrivals(), (len(states), 1))
        outcomes = []
        for run_rng_states in (rng_states.copy(), rng_states):  # the same step twice, to test determinism
            next_states, results = states.copy(), np.zeros((len(states), parts + len(model.count_names) + 1))
            _step_all(spec, params, next_states, run_rng_states, actions.copy(), arrivals, results)
            outcomes.append(np.hstack([next_states, results]))
        if (differ := (outcomes[0] != outcomes[1]).any(axis=1)).any():
            fault = "the same action and arrivals give two results. A rule cannot keep anything but the state"
            raise _fault(model, states[differ.argmax()], fault)
        compiled = np.hstack([next_states[:, LEVEL + 1 :], np.delete(results[:, :-1], parts - 1, axis=1)])
        for row in rng.integers(len(states), size=math.ceil(_PYTHON_STEPS / steps)):
            _check_as_python(model, states[row], actions[row], arrivals[row], compiled[row])
        running = results[:, -1] == 0
        if not running.any():
            return
        states, rng_states, requested = next_states[running], rng_states[running], requested[running]


def check_compiled_rules(model: Model) -> None:
    """Check a user's compiled rules against plain Python, along random episodes."""
    model.check_rules_unchanged()
    if model.code_digest:
        deque(_random_episodes(model, np.random.default_rng(0)), maxlen=0)


def _resolve_model(problem: "EnvLike | str | type[Model]", keywords: dict[str, object]) -> Model:
    if isinstance(problem, str):
        return model_class(problem).from_scenario(**keywords)
    if isinstance(problem, type) and issubclass(problem, Model):
        return problem.from_scenario(**keywords)
    if keywords:
        raise SwapGymError("keywords go with an id; an env already has its settings")
    return model_of(problem)


def check_model(problem: "EnvLike | str | type[Model]", **keywords: object) -> ModelCheck:
    """Look for faults in a problem of your own, and return a `ModelCheck` if there are none.

    `problem` is an env, or an id with `keywords` for `gym.make`. The check plays random episodes. It then
    tries every action and outcome in every reachable state, unless there are too many.

    Raises:
        ModelError: at the first fault. The message names the state and the action.

    Examples:
        >>> import swapgym
        >>> def buy_one(next_state, reward):
        ...     next_state.stock += 1
        ...     reward.bought = -5
        >>> rules = swapgym.Dynamics(base="SwapStation-v0", rewards=["bought"], after=buy_one)
        >>> swapgym.check_model(swapgym.register("Buying-v0", rules).id, scenario="tiny")
        Traceback (most recent call last):
        swapgym.envs.errors.ModelError: Buying is faulty: at hour 0, ... stock 9 is outside ...
    """
    model, rng = _resolve_model(problem, keywords), np.random.default_rng(0)
    with as_model_errors(type(model).__name__):
        model.check_structure()
        states = np.concatenate(list(_random_episodes(model, rng)))
        _check_actions(model, states, rng)
        _check_features(model, states)
        if model.state_count() > 1e12 or GenericBackup.cost(model)[0] * model.hours > MAX_OPERATIONS:
            return ModelCheck(model.env_id, len(np.unique(states, axis=0)), exhaustive=False)
        count = 0
        for states in reachable_states(model, *enumerate_states(model)):
            _check_actions(model, states, rng)
            _check_features(model, states)
            count += len(states)
    return ModelCheck(model.env_id, count, exhaustive=True)
