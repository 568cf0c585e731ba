"""`Model`: a problem's config, the arrays made from it, and the meaning of its states and actions.

The dynamics are in `stepping.py`. A batch of raw states is an (n, state) int64 array, and a batch of actions
an (n, action) int64 array. The checks of users' models, in `envs/custom`, are imported only within the
methods that need them.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ..data.scenario_files import load_inputs
from ..errors import ModelError, SwapGymError
from ..jit.kernel_cache import runs_users_code
from ..utils.clock import WEEK
from ..utils.source_hash import is_swapgym
from . import stepping
from .config import Config
from .demand import support_sizes
from .metering import Probabilities
from .rng import alias_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..data.fitting import PriceFit
    from ..utils.drawing.canvas import Canvas

SHARE_METRICS = ("served_at_once", "served_share")  # the metrics that are fractions of 1

# The results of `decode`, and the `info` of a step. Their values differ in type from name to name.
Decoded = dict[str, Any]
Info = dict[str, Any]


class LastStep(NamedTuple):
    """What a scene shows of the step that led to a state: its action after clipping, and its counts."""

    action: np.ndarray
    counts: Mapping[str, int]


class Subproblem(NamedTuple):
    """A part of a problem that shares only the hour and the price level with the rest."""

    name: str
    model: "Model"
    state_entries: np.ndarray  # the index in the full problem's state of each entry of this part's state
    action_entries: np.ndarray  # the same for the action


class Model:
    """One instance of a problem, as a Markov decision process. It is immutable, so envs and agents share it.

    A subclass sets `step_params`, a named tuple for which it implements the generic functions of
    `stepping`, and then calls this constructor.

    A model counts time in steps: `horizon`, `hours` and `period` are numbers of steps, and `discount` is that
    of one step. A step is an hour, unless the subclass has first set `steps_per_hour`. Then the state's first
    entry is named `step`, and `describe` derives the `hour` and the `minute` from it.

    Args:
        state: each state entry after the hour and the price level, as name: (lowest, highest, at reset).
        choices: how many values each entry of the action can take.
        arrival_pmf: (period, sources, counts) probabilities of independent arrivals.
        chain: (levels, levels) probabilities of the price level's moves.
    """

    env_id: ClassVar[str]
    version: ClassVar[int] = 1  # raised when a correction changes results, which retires cached solves
    config_class: ClassVar[type[Config]]
    scenarios: ClassVar[Mapping[str, Callable[[], Mapping[str, object]]]] = {"default": dict}
    default_scenario: ClassVar[str] = "default"
    discrete = False  # whether the action is one number
    deterministic = False  # whether nothing is sampled
    steps_name = "hours"
    steps_per_hour = 1
    part_names: tuple[str, ...]  # as `advance` returns them, and then "reward_end"
    count_names: tuple[str, ...]
    feature_names: tuple[str, ...] = ()
    action_names: tuple[str, ...]
    derived_ints: tuple[str, ...] = ()  # see `stepping.derive`
    derived_floats: tuple[str, ...] = ()
    step_params: Any  # the named tuple of numbers and arrays that the functions of `stepping` receive
    code_digest = ""  # a hash of a user's rules; see `fingerprint.py`
    cacheable = True  # whether its digests cover all that its rules depend on
    draws_are_counts: ClassVar[bool] = True  # False if `arrivals` holds indices of outcomes, not counts
    arrival_cost = 0.0  # roughly what each arrival costs, whatever the agent does
    has_event = False  # see `stepping.event_probability`
    _time_varying_parts: tuple[str, ...] | None = None  # under the built-in rules
    if not TYPE_CHECKING:
        arrival_pmf, chain = Probabilities(), Probabilities()

    def __init__(
        self,
        config: Any,
        state: Mapping[str, tuple[int, int, int]],
        choices: list[int],
        arrival_pmf: np.ndarray,
        chain: np.ndarray,
    ) -> None:
        self.config = config
        self.horizon: int | None = config.horizon and config.horizon * self.steps_per_hour
        self.discount: float = config.discount ** (1 / self.steps_per_hour) if self.horizon is None else 1.0
        arrival_pmf, chain = np.asarray(arrival_pmf, float), np.asarray(chain, float)
        self.period = len(arrival_pmf)
        self.hours = self.horizon or self.period
        self.arrival_pmf = np.ascontiguousarray(arrival_pmf)
        self.arrival_support = support_sizes(arrival_pmf)
        self.mean_arrivals = arrival_pmf @ np.arange(arrival_pmf.shape[2])
        self.chain = chain
        self.levels = len(chain)
        self.choices = np.array(choices, dtype=np.int64)
        last_hour = self.horizon or self.period - 1
        time_name = "hour" if self.steps_per_hour == 1 else "step"
        entries = {time_name: (0, last_hour, 0), "price_level": (0, self.levels - 1, 0), **state}
        self.state_names = tuple(entries)
        self.low, self.high, self.start = np.array(list(entries.values()), dtype=np.int64).T.copy()
        self.span = np.maximum(np.maximum(-self.low, self.high), 1)
        self.observation_names = self.state_names + self.feature_names

    @classmethod
    def from_scenario(cls, scenario: object = None, **keywords: object) -> Self:
        """Make a model from a scenario's name, a scenario file or another model.

        The keywords are config fields, `prices` and `arrivals`.
        """
        return load_inputs(cls, scenario, keywords).fitted()

    def replace(self, **changes: object) -> Self:
        """The same problem with some fields changed."""
        return type(self)(self.config.replace(**changes))  # type: ignore[call-arg]

    def difference(self, other: "Model") -> str:
        """How `other` differs from this model, in a few words."""
        if other.env_id != self.env_id:
            return f"it is for {other.env_id}, not {self.env_id}"
        if self.config == other.config or type(self.config) is not type(other.config):
            return f"it is a {type(other).__name__} with other rules than this {type(self).__name__}"
        mine, theirs = asdict(self.config), asdict(other.config)
        return ", ".join(
            f"{name} differs"
            if isinstance(mine[name], tuple) or isinstance(theirs[name], tuple)
            else f"{name} is {theirs[name]!s:.30}, not {mine[name]}"
            for name in mine
            if mine[name] != theirs[name]
        )

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.config,)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @cached_property
    def step_spec(self) -> stepping.StepSpec:
        """What the shared kernels need of this model. A user's model is checked when this is first read."""
        scale = (1 / self.span).astype(np.float32)
        rounds_up = scale * self.span.astype(np.float32) > 1
        if self.has_own_rules or not is_swapgym(type(self)):
            self.check_structure()
        spec = stepping.StepSpec(
            hours=self.hours,
            continuing=self.horizon is None,
            phase=np.arange(self.hours + 1) % self.period,
            arrivals=alias_table(self.arrival_pmf),
            chain=alias_table(self.chain),
            start=self.start,
            scale=np.where(rounds_up, np.nextafter(scale, np.float32(0)), scale),
            choices=self.choices,
        )
        if not self.has_own_rules:
            return spec
        from ..custom.transition_check import guarded

        return guarded(spec, self, self.low, self.high, self.has_event)

    @cached_property
    def steps_per_week(self) -> int:
        return WEEK * self.steps_per_hour

    def clock_entries(self, states: np.ndarray) -> dict[str, np.ndarray]:
        """The `hour` of a batch of states. With shorter steps, also their `step` and `minute`."""
        steps = states[:, stepping.HOUR]
        if self.steps_per_hour == 1:
            return {"hour": steps}
        hours, minutes = np.divmod(steps * (60 // self.steps_per_hour), 60)
        return {"step": steps, "hour": hours, "minute": minutes}

    @property
    def has_own_rules(self) -> bool:
        """Whether a user's code takes part in the transition, so that no tuned solver applies."""
        return runs_users_code(type(self.step_params))

    @property
    def time_varying_parts(self) -> tuple[str, ...] | None:
        """The only reward parts through which the hour and the price level affect a step, or None.

        This is a promise that lets solvers list each transition once: these parts do not depend on the
        arrivals, and nothing else depends on the hour or the level, but for the arrivals' probabilities.
        """
        return None if self.has_own_rules else self._time_varying_parts

    def code_digests(self) -> Iterator[str]:
        """The digests by which files may know these rules: `code_digest`, and then its older forms."""
        yield self.code_digest

    def check_rules_unchanged(self) -> None:
        """Raise if a rule that runs as plain Python has changed a value that it reads, or was interrupted."""

    def check_structure(self) -> None:
        """Raise `ModelError` if a user's subclass is inconsistent, before any kernel trusts it."""
        from ..custom import error_messages

        error_messages.check_structure(self)
        error_messages.check_outcome_names(self)

    def explain_fault(self, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> str:
        """The error message for a transition that has failed the checks of a user's model."""
        fault = self.why_faulty(state, action, arrivals)
        return f"{type(self).__name__} is faulty: at {self.state_words(state)}, {fault}"

    def why_faulty(self, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> str:
        """The cause of such a failure, as the end of that message."""
        from ..custom.error_messages import transition_fault

        return transition_fault(self, state, action, arrivals)

    def plain_transition(
        self, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray
    ) -> np.ndarray | None:
        """The transition by uncompiled rules, to check the compiled ones; or None if there are none.

        One array holds the next state without its hour and price level, the reward parts and the counts.
        """
        return None

    @cached_property
    def reset_info(self) -> dict[str, float]:
        """The `info` of a step, when nothing has happened yet."""
        return {**dict.fromkeys(self.part_names, 0.0), **dict.fromkeys(self.count_names, 0), "clipped": False}

    def observation_space(self) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (len(self.observation_names),), np.float32)

    def action_space(self) -> spaces.Discrete | spaces.MultiDiscrete:
        return spaces.Discrete(self.choices[0]) if self.discrete else spaces.MultiDiscrete(self.choices)

    def blank_arrivals(self) -> np.ndarray:
        """A zeroed buffer for an hour's random inputs: one entry for each source, and one for the event."""
        return np.zeros(self.arrival_pmf.shape[1] + int(self.has_event), np.int64)

    def start_states(self) -> np.ndarray:
        """The (levels, state) equally likely states at reset, one for each price level."""
        states = np.tile(self.start, (self.levels, 1))
        states[:, stepping.LEVEL] = np.arange(self.levels)
        return states

    def running(self, states: np.ndarray) -> np.ndarray:
        """Which of a batch of states are not the end of an episode."""
        return states[:, stepping.HOUR] < self.hours

    def observe(self, states: np.ndarray) -> np.ndarray:
        """The (n, observation) float32 observations of a batch of states."""
        states = self.checked_states(states)
        obs = np.empty((len(states), len(self.observation_names)), np.float32)
        stepping.observe_all(self.step_spec, self.step_params, states, obs)
        return obs

    def states_of(self, obs: ArrayLike) -> np.ndarray:
        """The batch of raw states behind one observation or a batch of them."""
        array, size = np.asarray(obs), len(self.observation_names)
        if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or array.shape[-1] != size:
            raise SwapGymError(
                f"an observation of this {self.env_id} is {size} numbers, or a batch is (n, {size}); "
                f"got {array.dtype} of shape {array.shape}"
            )
        raw = array.reshape(-1, size)[:, : len(self.span)] * self.span
        states = np.rint(raw)
        near_integer = np.abs(raw - states) <= 1e-3 + 3e-7 * self.span
        valid = near_integer & (states >= self.low) & (states <= self.high)
        if not valid.all():
            row, entry = np.argwhere(~valid)[0]
            raise SwapGymError(
                f"this is not an observation of this {self.env_id}: it gives {self.state_names[entry]} = "
                f"{raw[row, entry]:.6g}. Was it normalised, or made with other settings?"
            )
        return self.checked_states(states.astype(np.int64))

    def checked_states(self, states: ArrayLike) -> np.ndarray:
        """Validate one raw state or a batch of them, and return a batch that the kernels can trust."""
        array = np.asarray(states)
        if array.dtype.kind not in "iu" or array.ndim not in (1, 2) or array.shape[-1] != len(self.start):
            raise SwapGymError(f"a state is {len(self.start)} integers: {', '.join(self.state_names):.200}")
        is_kernel_ready = array.ndim == 2 and array.dtype == np.int64 and array.flags.carray
        rows = array if is_kernel_ready else np.require(np.atleast_2d(array), np.int64, ["C", "W", "A"])
        first_invalid = stepping.first_impossible(self.step_params, self.low, self.high, rows)
        if first_invalid >= 0:
            named = dict(zip(self.state_names, rows[first_invalid].tolist(), strict=True))
            raise SwapGymError(f"this {self.env_id} has no state {named!s:.200}")
        return rows

    def running_states(self, states: ArrayLike) -> np.ndarray:
        """`checked_states`, but also raising for a state in which the episode is over."""
        rows = self.checked_states(states)
        if not (running := self.running(rows)).all():
            raise SwapGymError(
                f"the episode is over in the state with {self.state_words(rows[~running][0]):.200}"
            )
        return rows

    def decode(self, obs: ArrayLike) -> Decoded:
        """The raw state by name: Python numbers for one observation, arrays for a batch."""
        named = self.describe(self.states_of(obs))
        if np.ndim(obs) == 2:
            return named
        return {name: values[0].item() if values.ndim == 1 else values[0] for name, values in named.items()}

    def describe_one(self, state: np.ndarray) -> Decoded:
        """`describe` for a single raw state."""
        return {name: values[0] for name, values in self.describe(state[None]).items()}

    def actions_of(self, actions: ArrayLike, count: int) -> np.ndarray:
        """A new (count, action) array from a batch of actions, which must lie in the action space."""
        try:
            array = np.asarray(actions)
        except (ValueError, TypeError):
            raise self.outside_space(actions) from None
        shapes = [(count, len(self.choices)), *([(count,)] if self.discrete else [])]
        if array.shape not in shapes:
            if count == 1 and array.shape[:1] == (1,):
                raise self.outside_space(array[0])
            raise SwapGymError(f"expected a batch of actions of shape {shapes[-1]}, not {array.shape}")
        if array.dtype.kind not in "iu":
            raise self.outside_space(array[0])
        rows = array.astype(np.int64, order="C").reshape(shapes[0])
        outside = ((rows < 0) | (rows >= self.choices)).any(axis=1)
        if outside.any():
            raise self.outside_space(array[outside.argmax()])
        return rows

    def outside_space(self, action: object) -> SwapGymError:
        """The error for an action that is outside the action space."""
        shown = action.tolist() if isinstance(action, np.ndarray | np.generic) else action
        allowed = "an integer" if self.discrete else f"{len(self.choices)} integers"
        space = " ".join(str(self.action_space()).split())
        return SwapGymError(
            f"action {shown!r:.80} is outside the action space: it must be {allowed} in {space}"
        )

    def clip(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The feasible actions that the env carries out when given `actions`."""
        states, clipped = self.checked_states(states), np.array(actions, dtype=np.int64, order="C")
        if clipped.shape != (len(states), len(self.choices)) or (clipped < 0).any():
            clipped = self.actions_of(clipped, len(states))
        stepping.clip_all(self.step_params, states, clipped)
        if self.has_own_rules and (outside := ((clipped < 0) | (clipped >= self.choices)).any(axis=1)).any():
            row = outside.argmax()
            raise ModelError(self.explain_fault(states[row], clipped[row], self.blank_arrivals()))
        return clipped

    def every_action(self) -> np.ndarray:
        """The whole action space in row-major order. The caller makes sure that it is small."""
        return np.indices(self.choices.tolist()).reshape(len(self.choices), -1).T.copy()

    def end_values(self, states: np.ndarray) -> np.ndarray:
        """The (n,) terminal values of a batch of states: what the last reward would add for each."""
        states = self.checked_states(states)
        values = np.empty(len(states))
        stepping.end_value_all(self.step_params, states, values)
        return values

    @property
    def action_zeros(self) -> list[int]:
        """For each entry of the action, the index that stands for 0. It is positive for a signed entry."""
        return [0] * len(self.choices)

    def action_words(self, action: np.ndarray) -> str:
        """An action as text for a message, such as "start 2"."""
        values = (action - self.action_zeros).tolist()
        named = zip(self.action_names, values, strict=True)
        return ", ".join(f"{name} {value}" for name, value in named if value or len(values) < 3) or "no move"

    def state_words(self, state: np.ndarray) -> str:
        """A raw state as text for a message, without the entries that never vary."""
        named = zip(self.state_names, state.tolist(), self.high > self.low, strict=True)
        words = [f"{name} {value}" for name, value, varies in named if varies]
        if self.steps_per_hour > 1:
            words[:1] = (f"{name} {values[0]}" for name, values in self.clock_entries(state[None]).items())
        return ", ".join(words)

    def continuous_size(self) -> int:
        """The length of the continuous action that `from_continuous` takes."""
        return len(self.choices)

    def from_continuous(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Feasible actions from (n, continuous_size) floats in [-1, 1]. Each choice gets an equal share."""
        return self.clip(states, np.minimum((values + 1) / 2 * self.choices, self.choices - 1))

    def masks(self, states: np.ndarray) -> np.ndarray:
        """The (n, sum(choices)) action masks of a batch of states, one entry of the action after another."""
        return self.masks_unchecked(self.checked_states(states))

    def masks_unchecked(self, states: np.ndarray) -> np.ndarray:
        """`masks` without validation, for an env's own states."""
        masks = np.empty((len(states), self.choices.sum()), dtype=bool)
        stepping.mask_all(self.step_params, states, masks)
        return masks

    def price_fields(self, fit: "PriceFit") -> dict[str, object]:
        """The config changes that give this problem fitted prices."""
        return fit._asdict()

    def demand_fields(self, week: ArrayLike) -> dict[str, object]:
        """The config changes that give this problem these mean arrivals by hour of the week."""
        return {"demand": week}

    def level_prices(self) -> np.ndarray:
        """The (period, levels) prices per MWh, for a problem that can be replayed."""
        raise SwapGymError(f"{self.env_id} cannot be replayed; the three swap envs can")

    def deterministic_instance(self, prices: np.ndarray, arrivals: np.ndarray) -> Self:
        """The model of one episode with known (steps,) prices per MWh and (steps, sources) arrivals."""
        raise NotImplementedError

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        """A batch of states by name, with what an operator would derive from them."""
        return dict(zip(self.state_names, states.T, strict=True))

    def state_count(self) -> int:
        """How many states an hour has, computed without listing them."""
        return math.prod((self.high - self.low + 1)[stepping.LEVEL :].tolist())

    def subproblems(self) -> list[Subproblem]:
        """The independent parts of this problem, whose rewards add up to its reward; or [] if it has none."""
        return []

    def metrics(self, totals: Mapping[str, float]) -> dict[str, float]:
        """The headline figures of a report, from the mean totals of the reward parts and counts."""
        return {}

    def instructions(self) -> list[str]:
        """Sentences for someone who plays by hand: what there is to choose, and what earns and costs."""
        parts = ", ".join(name.removeprefix("reward_").replace("_", " ") for name in self.part_names)
        return [f"At each step you choose: {', '.join(self.action_names)}.", f"A reward adds up: {parts}."]

    def text(self, state: np.ndarray) -> str:
        """The state for `render_mode="ansi"`."""
        return f"{self.state_words(state)}\n"

    def scene(self, state: np.ndarray, last: LastStep | None = None) -> "Canvas":
        """The picture of a state, with what happened in the step that led to it, where that is known."""
        from ..utils.drawing.canvas import Canvas

        return Canvas().paragraphs(self.text(state))

    def draw(self, figure: "Figure", state: np.ndarray) -> None:
        """Draw the scene on an empty figure. If a subclass overrides this, the env renders that instead."""
        self.scene(state).draw_on(figure)
