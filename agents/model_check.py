"""`swapgym.check_model`: look for what is wrong with a user's model, and say it in the user's terms."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..envs.core.faults import blaming
from ..envs.core.model import Model
from ..envs.core.problem_spec import model_class
from ..envs.core.rng import streams_for
from ..envs.core.stepping import LEVEL, StepSpec, Tables, clip, copy, observe_all, sample_step
from ..envs.core.unwrapping import EnvLike, model_of
from ..envs.errors import ModelError, SwapGymError
from ..envs.jit.decorators import kernel
from .dp.box_grid import number_states
from .dp.generic_backup import GenericBackup
from .dp.reachable import reachable_states

MAX_OPERATIONS = 1e11  # for trying every transition
_WALKS, _LONGEST_WALK, _MAX_PAIRS, _EVERY_ACTION, _PYTHON_STEPS = 64, 1000, 200_000, 4096, 500


@dataclass(frozen=True)
class ModelCheck:
    """What a check covered. It found no fault.

    Attributes:
        states: how many states it tried.
        exhaustive: whether those were all that an episode can reach, each with every action and outcome.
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
    tables: Tables,
    states: np.ndarray,
    streams: np.ndarray,
    actions: np.ndarray,
    arrivals: np.ndarray,
    results: np.ndarray,
) -> None:
    """All in place. A row of `results` is the reward parts, the counts, and whether the episode ends."""
    for i in range(len(states)):
        _, parts, counts, terminated = sample_step(
            spec, tables, states[i], streams[i], actions[i], arrivals[i]
        )
        copy(parts, results[i])
        copy(counts, results[i, len(parts) :])
        results[i, -1] = terminated


@kernel
def _clip_all(tables: Tables, states: np.ndarray, actions: np.ndarray, said: np.ndarray) -> None:
    for i in range(len(states)):
        said[i] = clip(tables, states[i], actions[i])


def _fault(model: Model, state: np.ndarray, words: str) -> ModelError:
    return ModelError(f"{type(model).__name__} is faulty: at {model.state_words(state)}, {words}")


def _checked_clip(model: Model, states: np.ndarray, asked: np.ndarray) -> np.ndarray:
    touched, said = states.copy(), np.empty(len(states), bool)
    _clip_all(model.tables, touched, asked.copy(), said)
    given = model.clip(states.copy(), asked)
    changed = (given != asked).any(axis=1)
    faults = {
        "clip changes the state": (touched != states).any(axis=1),
        "clip must return True exactly when it changes the action": said != changed,
        "clip gives an action that it would clip again": (model.clip(states, given) != given).any(axis=1),
    }
    for words, wrong in faults.items():
        if wrong.any():
            row = wrong.argmax()
            raise _fault(model, states[row], f"with {model.action_words(asked[row])}, {words}")
    return given


def _check_actions(model: Model, states: np.ndarray, generator: np.random.Generator) -> None:
    """The mask must mark a value of an entry exactly if some feasible action has it."""
    complete = math.prod(model.choices.tolist()) <= _EVERY_ACTION
    every = (
        model.every_action() if complete else generator.integers(model.choices, size=(32, len(model.choices)))
    )
    states = generator.permutation(states)[: max(_MAX_PAIRS // every.size, 1)]
    rows, asked = np.arange(len(states)).repeat(len(every)), np.tile(every, (len(states), 1))
    given, firsts = _checked_clip(model, states[rows], asked), model.choices.cumsum() - model.choices
    marked = model.masks(states)
    taken = np.zeros_like(marked)
    taken[rows[:, None], firsts + given] = True
    wrong = taken != marked if complete else taken & ~marked
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        entry = np.searchsorted(firsts, column, side="right") - 1
        value = f"{model.action_names[entry]} {column - firsts[entry] - model.action_zeros[entry]}"
        if taken[row, column]:
            raise _fault(model, states[row], f"the mask forbids {value}, but clip lets it through")
        raise _fault(model, states[row], f"the mask allows {value}, but clip always changes it")


def _check_features(model: Model, states: np.ndarray) -> None:
    obs, again = np.zeros((2, len(states), len(model.observation_names)), np.float32)
    again[:] = np.nan  # which shows an entry that is never set
    for out in (obs, again):
        observe_all(model.step_spec, model.tables, states, out)
    if (wrong := ~(np.abs(again) <= 1)).any():
        row, entry = np.argwhere(wrong)[0]
        found = "is not set" if obs[row, entry] == 0 else f"is {obs[row, entry]:.6g}"
        name = model.observation_names[entry]
        raise _fault(model, states[row], f"the observation's {name} {found}; it must be from -1 to 1")


def _check_as_python(
    model: Model, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray, compiled: np.ndarray
) -> None:
    doing = f"with {model.action_words(action)}"
    try:
        plain = model.plain_transition(state, action, arrivals)
    except ModelError as error:
        raise _fault(model, state, f"{doing}, {error}") from error
    if plain is not None and (wrong := ~np.isclose(plain, compiled, rtol=1e-9, atol=1e-12)).any():
        entry = wrong.argmax()
        name = (*model.state_names[LEVEL + 1 :], *model.part_names[:-1], *model.count_names)[entry]
        raise _fault(
            model,
            state,
            f"{doing}, {name} is {plain[entry]:g} in Python but {compiled[entry]:g} compiled. A comparison "
            "may hang on the last digit of a sum; give it a tolerance",
        )


def _walk(model: Model, generator: np.random.Generator) -> Iterator[np.ndarray]:
    """The states of random episodes. Some keep an action for long, and so reach the extremes."""
    states, streams = np.resize(model.start_states(), (_WALKS, len(model.start))), streams_for(0, _WALKS)
    asked = generator.integers(model.choices, size=(_WALKS, len(model.choices)))
    parts, steps = len(model.part_names), min(model.horizon or _LONGEST_WALK, _LONGEST_WALK)
    for _ in range(steps):
        yield states
        change = generator.random(asked.shape) < np.geomspace(0.01, 1, len(asked))[:, None]
        asked = np.where(change, generator.integers(model.choices, size=asked.shape), asked)
        actions, arrivals = model.clip(states, asked), np.tile(model.blank_arrivals(), (len(states), 1))
        outcomes = []
        for streams_now in (streams.copy(), streams):
            after, results = states.copy(), np.zeros((len(states), parts + len(model.count_names) + 1))
            _step_all(model.step_spec, model.tables, after, streams_now, actions.copy(), arrivals, results)
            outcomes.append(np.hstack([after, results]))
        if (differ := (outcomes[0] != outcomes[1]).any(axis=1)).any():
            words = "the same action and arrivals give two results. A rule cannot keep anything but the state"
            raise _fault(model, states[differ.argmax()], words)
        compiled = np.hstack([after[:, LEVEL + 1 :], np.delete(results[:, :-1], parts - 1, axis=1)])
        for row in generator.integers(len(states), size=math.ceil(_PYTHON_STEPS / steps)):
            _check_as_python(model, states[row], actions[row], arrivals[row], compiled[row])
        going = results[:, -1] == 0
        if not going.any():
            return
        states, streams, asked = after[going], streams[going], asked[going]


def check_compiled_rules(model: Model) -> None:
    """Hold a problem's compiled rules to plain Python, along random episodes."""
    model.check_rules_unchanged()
    if model.code_digest:
        deque(_walk(model, np.random.default_rng(0)), maxlen=0)


def _model(problem: "EnvLike | str | type[Model]", keywords: dict[str, object]) -> Model:
    if isinstance(problem, str):
        return model_class(problem).from_scenario(**keywords)
    if isinstance(problem, type) and issubclass(problem, Model):
        return problem.from_scenario(**keywords)
    if keywords:
        raise SwapGymError("keywords go with an id; an env already has its settings")
    return model_of(problem)


def check_model(problem: "EnvLike | str | type[Model]", **keywords: object) -> ModelCheck:
    """Look for faults in a problem of your own, given as an env, or as an id with keywords for `gym.make`.

    It plays random episodes. Then, unless there are too many, it tries every action and outcome in every
    state that an episode can reach.

    Raises:
        ModelError: for the first fault, with the state and the action at which it shows.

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
    model, generator = _model(problem, keywords), np.random.default_rng(0)
    with blaming(type(model).__name__):
        model.check_structure()
        states = np.concatenate(list(_walk(model, generator)))
        _check_actions(model, states, generator)
        _check_features(model, states)
        if model.state_count() > 1e12 or GenericBackup.cost(model)[0] * model.hours > MAX_OPERATIONS:
            return ModelCheck(model.env_id, len(np.unique(states, axis=0)), exhaustive=False)
        count = 0
        for states in reachable_states(model, *number_states(model)):
            _check_actions(model, states, generator)
            _check_features(model, states)
            count += len(states)
    return ModelCheck(model.env_id, count, exhaustive=True)
