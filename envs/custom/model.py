"""The model that a user's `Dynamics` describe: a base problem, more entries, and rules around its hour."""

import math
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..core.config import Config
from ..core.model import LastStep, Model
from ..core.reset_options import array_name_of
from ..core.stepping import HOUR, LEVEL
from ..errors import ModelError
from ..jit.function_pointers import Addresses
from ..jit.user_code.bytecode import legacy_rule_digest
from ..utils.clock import WEEK
from ..utils.source_hash import repr_digest
from ..utils.validators import period_of
from .dynamics import Dynamics, draws_of, entries_of
from .error_messages import check_distribution
from .kernels import NO_ACTION, Base, CustomParams
from .python_step import python_step, why_no_action
from .rule_memory import Layout, identifier
from .rules import Rule, warn_of_unused

if TYPE_CHECKING:
    from ..data.fitting import PriceFit
    from ..utils.drawing.canvas import Canvas

MAX_CANDIDATES = 4096  # up to this many actions, `clip` and the mask try them all


def _arrival_pmf(base: Model, draws: Mapping[str, np.ndarray], period: int) -> np.ndarray:
    """The (period, sources, counts) pmf of the base's sources, followed by the user's draws."""
    sources = [*base.arrival_pmf.swapaxes(0, 1), *draws.values()]
    table = np.zeros((period, len(sources), max(pmf.shape[1] for pmf in sources)))
    for source, pmf in enumerate(sources):
        table[:, source, : pmf.shape[1]] = pmf[np.arange(period) % len(pmf)]
    return table


def _with_arrays(entries: Iterable[str]) -> set[str]:
    """The names by which a rule can reach these entries: their own, and those of their arrays."""
    names = set(map(identifier, entries))
    return names | {array_name_of(name) for name in names} - {""}


class CustomModel(Model):
    """A base problem with a user's rules. `model_classes.py` makes a subclass for each `Dynamics`."""

    dynamics: ClassVar[Dynamics]
    base_class: ClassVar[type[Model]]
    base: Model
    step_params: CustomParams

    def __init__(self, config: Config) -> None:
        dynamics, kind = self.dynamics, self.base_class.config_class
        shadowed = kind.shadowable_fields() - config.shadowable_fields()
        inherited = kind(
            **{name: getattr(config, name) for name in kind.field_names() if name not in shadowed}
        )
        self.base = base = self.base_class(inherited)  # type: ignore[call-arg]
        self.steps_per_hour = base.steps_per_hour
        self._state = entries_of("state", dynamics.state, config)
        self._actions = entries_of("actions", dynamics.actions, config)
        draws = draws_of(dynamics.draws, config)
        for name, pmf in draws.items():
            check_distribution(name, pmf if len(pmf) > 1 else pmf[0], ["hour"])
        draws = {name: pmf.repeat(self.steps_per_hour, axis=0) for name, pmf in draws.items()}
        self._set_names(list(draws))
        layout = self._layout()
        # The hour of a problem with no base is the rule after an hour in which nothing happens.
        self.rules = {
            "after" if role == "step" else role: Rule(role, function, layout, config)
            for role, function in dynamics.rules().items()
        }
        warn_of_unused(
            self.rules.values(),
            to_set={"next_state": self._state, "reward": dynamics.rewards, "counts": dynamics.counts},
            to_read={"action": self._actions, "draws": [*draws, *(["event"] if dynamics.event else [])]},
        )
        own = zip(base.low.tolist(), base.high.tolist(), base.start.tolist(), strict=True)
        entries = dict(list(zip(base.state_names, own, strict=True))[LEVEL + 1 :]) | self._state
        choices = base.choices.tolist() + [entry.high - entry.low + 1 for entry in self._actions.values()]
        super().__init__(
            config, entries, choices, _arrival_pmf(base, draws, self._period(config, draws)), base.chain
        )
        self.mean_arrivals = base.mean_arrivals[np.arange(self.period) % base.period]
        self.step_params = self._make_params(layout)
        # The params hold the rules' addresses, so keep the rules alive for as long as the params' arrays.
        weakref.finalize(self.step_params.idle, list, self.rules.values())
        self._records = layout.records
        self.cacheable = all(rule.cacheable for rule in self.rules.values())
        read = set(dynamics.settings).union(*(rule.mentioned for rule in self.rules.values()))
        settings = {name: getattr(config, name) for name in config.field_names() if name in read}
        self.code_digest = self._digest([rule.digest for rule in self.rules.values()], settings)

    def _digest(self, rules: list[str], settings: Mapping[str, object]) -> str:
        """The `code_digest` for these digests of the rules, and these settings."""
        return repr_digest((list(zip(self.rules, rules, strict=True)), settings, self._records))[:16]

    def code_digests(self) -> Iterator[str]:
        yield self.code_digest
        yield self._digest(
            list(map(legacy_rule_digest, self.dynamics.rules().values())), self.config.as_dict()
        )

    def _set_names(self, draws: list[str]) -> None:
        """Set the names of actions, reward parts, counts and draws: the base's, and then the user's."""
        base, dynamics = self.base, self.dynamics
        if base.has_event and dynamics.event:
            raise ModelError(f"this {base.env_id} has a random event of its own, and there can be only one")
        self.action_names = (*base.action_names, *self._actions)
        self.part_names = (
            *base.part_names[:-1],
            *(f"reward_{name}" for name in dynamics.rewards),
            "reward_end",
        )
        self.count_names = (*base.count_names, *dynamics.counts)
        if not self.action_names or len(self.part_names) < 2:
            raise ModelError("a problem with no base needs at least one of actions, and one of rewards")
        if "end" in dynamics.rewards or {"clipped", *self.part_names} & set(dynamics.counts):
            raise ModelError("info already has reward_end, clipped and the reward's parts; use other names")
        self.feature_names, self.steps_name = base.feature_names, base.steps_name
        self.discrete = len(self.action_names) == 1 and (base.discrete or not base.action_names)
        self.has_event, self.arrival_cost = base.has_event or bool(dynamics.event), base.arrival_cost
        self.deterministic = base.deterministic and not draws and not self.has_event
        sources = base.arrival_pmf.shape[1]
        counted = ["arrivals"] if sources == 1 else [f"arrivals_{source}" for source in range(sources)]
        self._draw_names: list[str | None] = [
            *(counted if base.draws_are_counts else [None] * sources),
            *draws,
        ]
        if self.has_event:
            self._draw_names.append(None if base.has_event else "event")

    def _layout(self) -> Layout:
        base = self.base
        described = base.describe(base.start[None])
        return Layout(
            whole=base.derived_ints,
            real=base.derived_floats,
            state=(*base.state_names, *self._state),
            action=self.action_names,
            draws=self._draw_names,
            reward=[name.removeprefix("reward_") for name in self.part_names[:-1]],
            counts=self.count_names,
            inherited=len(base.start),
            empty_groups=[name for name, values in described.items() if not values.size],
        )

    @property
    def _clock_names(self) -> set[str]:
        """The names by which a rule can read the time."""
        return set(self.clock_entries(self.base.start[None]))

    def _period(self, config: Config, draws: Mapping[str, np.ndarray]) -> int:
        """The period of the hourly arrays.

        With no horizon the hour wraps around, so the period must cover every series that a rule may index by
        the hour.
        """
        series: dict[str, Sequence[object]] = {"the base": range(self.base.period)}
        series |= {name: range(len(pmf)) for name, pmf in draws.items()}
        mentioned = {name for rule in self.rules.values() for name in rule.mentioned}
        if self.base.horizon is None and mentioned & self._clock_names:
            own = {name: getattr(config, name) for name in mentioned & self.dynamics.settings.keys()}
            hours = {"a week": WEEK} | {k: len(v) for k, v in own.items() if isinstance(v, tuple)}
            series |= {name: range(count * self.steps_per_hour) for name, count in hours.items()}
        return period_of(self.base.horizon, **series)

    def _make_params(self, layout: Layout) -> CustomParams:
        base, hours = self.base, np.arange(self.hours + 1)
        zeros = np.array(self.action_zeros, np.int64)
        idle, candidates = zeros.clip(0, self.choices - 1), np.empty((0, len(zeros)), np.int64)
        if "allowed" in self.rules and math.prod(self.choices.tolist()) <= MAX_CANDIDATES:
            every = self.every_action()
            candidates = every[np.abs(every - idle).sum(axis=1).argsort(kind="stable")]
        derived = _with_arrays({*base.derived_ints, *base.derived_floats})
        rules = [self.rules.get(role) for role in Addresses._fields]
        return CustomParams(
            base=Base(
                step_params=base.step_params,
                entries=len(base.start),
                actions=len(base.choices),
                sources=base.arrival_pmf.shape[1],
                has_event=base.has_event,
                hour=hours % base.period if self.horizon is None else hours,
                phase=hours % base.period,
            ),
            rules=Addresses(*(rule.python.address if rule else 0 for rule in rules)),
            compiled=Addresses(*(rule.compiled.address if rule and rule.compiled else 0 for rule in rules)),
            offsets=layout.offsets,
            derives=any(derived & rule.mentioned or not rule.compiled for rule in self.rules.values()),
            horizon=self.horizon or -1,
            low=self.low,
            high=self.high,
            choices=self.choices,
            zeros=zeros,
            idle=idle,
            candidates=candidates,
            parts=(0.0,) * (len(self.part_names) - 1),
            counts=(0,) * len(self.count_names),
        )

    @property
    def has_own_rules(self) -> bool:
        return True

    @property
    def time_varying_parts(self) -> tuple[str, ...] | None:
        """The base's, if no rule can read the hour or a price, or can tie those parts to the draws.

        A compiled rule can reach only the entries that it names. A rule that runs as Python can reach any.
        """
        base, rules = self.base, [rule for rule in self.rules.values() if rule.role != "end_value"]
        if (parts := base.time_varying_parts) is None or not all(rule.compiled for rule in rules):
            return None
        hourly = {
            *self._clock_names,
            "price_level",
            *base.derived_floats,
            *(name.removeprefix("reward_") for name in parts),
        }
        if any(_with_arrays(hourly) & rule.mentioned for rule in rules):
            return None
        before, inputs = self.rules.get("before"), _with_arrays({*base.state_names, *base.action_names})
        reads_draws = before and _with_arrays(filter(None, self._draw_names)) & before.mentioned
        return None if parts and before and reads_draws and inputs & before.stored else parts

    def check_structure(self) -> None:
        """Nothing is left to check: the constructor has checked what the user gave."""

    def check_rules_unchanged(self) -> None:
        for rule in self.rules.values():
            if errors := rule.python.interruption:  # a rule that has proved impure stays refused
                raise errors[0] if isinstance(errors[0], ModelError) else errors.pop()
            rule.check_unchanged()

    def why_faulty(self, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> str:
        self.check_rules_unchanged()
        if action[0] == NO_ACTION:
            return why_no_action(self, state)
        drawn = (f"{name} {value}" for name, value in zip(self._draw_names, arrivals, strict=True) if name)
        doing = ", ".join([self.action_words(action), *drawn])
        try:
            python_step(self, state, action, arrivals)
        except ModelError as error:
            return f"with {doing}, {error}"
        return (
            f"with {doing}, a rule failed, but not when it was run again; it may depend only on its arguments"
        )

    def plain_transition(self, state: np.ndarray, action: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        after, parts, counts = python_step(self, state, action, arrivals)
        return np.concatenate([after[LEVEL + 1 :], parts, counts])

    def base_states(self, states: np.ndarray) -> np.ndarray:
        """A batch of this model's states as states of the base problem."""
        own = states[:, : len(self.base.start)].copy()
        own[:, HOUR] = self.step_params.base.hour[states[:, HOUR]]
        return own

    def with_idle_entries(self, actions: np.ndarray) -> np.ndarray:
        """A batch of the base's actions as actions of this model, with the new entries idle."""
        return np.hstack([actions, np.tile(self.step_params.idle[actions.shape[1] :], (len(actions), 1))])

    @property
    def action_zeros(self) -> list[int]:
        return [*self.base.action_zeros, *(-entry.low for entry in self._actions.values())]

    def running(self, states: np.ndarray) -> np.ndarray:
        return self.base.running(self.base_states(states))

    def continuous_size(self) -> int:
        return self.base.continuous_size() + len(self._actions)

    def from_continuous(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        size, choices = self.base.continuous_size(), self.choices[len(self.base.choices) :]
        actions = np.minimum((values[:, size:] + 1) / 2 * choices, choices - 1)
        if size:
            inherited = self.base.from_continuous(self.base_states(states), values[:, :size].copy())
            actions = np.hstack([inherited, actions])
        return self.clip(states, actions)

    def price_fields(self, fit: "PriceFit") -> dict[str, object]:
        return self.base.price_fields(fit)

    def demand_fields(self, week: ArrayLike) -> dict[str, object]:
        return self.base.demand_fields(week)

    def describe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        own = dict(zip(self._state, states.T[len(self.base.start) :], strict=True))
        return {**self.base.describe(self.base_states(states)), **self.clock_entries(states), **own}

    def state_count(self) -> int:
        return self.base.state_count() * math.prod(
            entry.high - entry.low + 1 for entry in self._state.values()
        )

    def metrics(self, totals: Mapping[str, float]) -> dict[str, float]:
        own = (*self.part_names[len(self.base.part_names) - 1 : -1], *self.dynamics.counts)
        return {**self.base.metrics(totals), **{name: totals[name] for name in own}}

    def _added_entry_texts(self, state: np.ndarray) -> list[str]:
        return [
            f"{name} {value}" for name, value in zip(self._state, state[len(self.base.start) :], strict=True)
        ]

    def text(self, state: np.ndarray) -> str:
        return self.base.text(self.base_states(state[None])[0]) + "".join(
            f"{e}\n" for e in self._added_entry_texts(state)
        )

    def scene(self, state: np.ndarray, last: LastStep | None = None) -> "Canvas":
        if self.dynamics.base is None:
            return super().scene(state)
        # A variant may have changed what the base's actions and counts mean.
        canvas = self.base.scene(self.base_states(state[None])[0])
        return canvas.with_caption(",  ".join(self._added_entry_texts(state)))
