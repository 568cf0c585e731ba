"""How a user describes a problem: what it adds to a built-in one, and its rules as plain functions."""

import inspect
import keyword
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from types import BuiltinFunctionType, FunctionType
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError

MAX_VALUES = 1_000_000  # the largest magnitude of an entry, so that a float32 observation holds it exactly

Given = TypeVar("Given")
Span = range | tuple[int, int] | tuple[int, int, int]
# A mapping by name, or a function from the settings to such a mapping.
BySettings = Mapping[str, Given] | Callable[..., Mapping[str, Given]]

_DECISION_ARGUMENTS = ("state", "action", "settings")
_STEP_ARGUMENTS = ("state", "action", "draws", "next_state", "reward", "counts", "settings")
# By role, the arguments that a rule may ask for.
ARGUMENTS = {
    "allowed": _DECISION_ARGUMENTS,
    "event": _DECISION_ARGUMENTS,
    "before": _STEP_ARGUMENTS,
    "after": _STEP_ARGUMENTS,
    "step": _STEP_ARGUMENTS,
    "end_value": ("state", "settings"),
}


class Entry(NamedTuple):
    """The range and the start value of one entry of a state or an action."""

    low: int
    high: int
    start: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Dynamics:
    """The description of a problem, for `swapgym.register`. Give either a `base` to change, or a `step`.

    The attributes from `allowed` on are rules. A rule is a function that takes any of the arguments `state`,
    `action`, `draws`, `next_state`, `reward`, `counts` and `settings`. It reads and sets their entries by
    name, as in `state.stock`. The attributes `state`, `actions` and `draws` may also be functions of the
    settings.

    Attributes:
        base: the id of the built-in problem to start from. With no base, there is only a clock, a price and
            arrivals.
        settings (dict): new keywords for `gym.make`, with their defaults, or new defaults for the base's
            keywords.
        state (dict): new entries of the state, each a `range` or `(lowest, highest, at reset)`.
        actions (dict): new entries of the action, each a `range`.
        draws (dict): new random variables. Each is a list of the probabilities of 0, 1, 2 and so on, or one
            such list for each hour.
        rewards: the names of new parts of the reward.
        counts: the names of new counts in `info`.
        allowed (Callable): returns whether an action is feasible. The env clips an infeasible action to the
            nearest feasible one.
        event (Callable): returns the probability that `draws.event` is 1, which may depend on the action.
        before (Callable): runs before the base's step, and may change `action`, `draws` and `next_state`.
        after (Callable): runs after the base's step, and may change `next_state`, `reward` and `counts`.
        step (Callable): the whole transition of a problem with no base.
        end_value (Callable): returns the value of the final `state`, which is added to the last reward.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> def pay_rent(state, reward):
        ...     reward.rent = -0.5 * max(state.stock, 0)
        >>> rented = swapgym.Dynamics(base="SwapStation-v0", rewards=["rent"], after=pay_rent)
        >>> env = gym.make(swapgym.register("RentedStation-v0", rented).id, scenario="tiny")
        >>> _ = env.reset(seed=0)
        >>> env.step(0)[4]["reward_rent"]
        -4.0
    """

    base: str | None = None
    settings: Mapping[str, object] = field(default_factory=dict)
    state: BySettings[Span] = field(default_factory=dict)
    actions: BySettings[Span] = field(default_factory=dict)
    draws: BySettings[ArrayLike] = field(default_factory=dict)
    rewards: Sequence[str] = ()
    counts: Sequence[str] = ()
    allowed: Callable[..., object] | None = None
    event: Callable[..., object] | None = None
    before: Callable[..., object] | None = None
    after: Callable[..., object] | None = None
    step: Callable[..., object] | None = None
    end_value: Callable[..., object] | None = None

    def __post_init__(self) -> None:
        if self.base is None and (self.before or self.after or not self.step):
            raise ModelError('give a base such as "SwapStation-v0" to change, or else the whole hour as step')
        if self.base is not None and self.step:
            raise ModelError("step is for a problem with no base; change a base's hour with before or after")
        object.__setattr__(self, "settings", _by_name("settings", self.settings))
        for kind in ("rewards", "counts"):
            given = getattr(self, kind)
            object.__setattr__(self, kind, _names(kind, [given] if isinstance(given, str) else given))
        for role, rule in self.rules().items():
            _check_rule(role, rule)
            if not isinstance(rule, FunctionType):
                object.__setattr__(self, role, _as_function(role, rule))

    def rules(self) -> dict[str, FunctionType]:
        """The rules that were given, by role."""
        given = {role: getattr(self, role) for role in ARGUMENTS}
        # `numba.njit` keeps the function that it was given as `py_func`.
        return {role: getattr(rule, "py_func", rule) for role, rule in given.items() if rule is not None}


def _names(kind: str, names: Iterable[str]) -> tuple[str, ...]:
    """Validate the names in the argument `kind` of `Dynamics`."""
    names = tuple(names)
    for name in names:
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
            raise ModelError(f"{name!r} in {kind} must be a name as for a variable, such as 'peak_kw'")
    return names


def _by_name(kind: str, given: object) -> dict[str, object]:
    if not isinstance(given, Mapping):
        raise ModelError(f"{kind} must be a dict by name, not {given!r:.60}")
    return dict(zip(_names(kind, given), given.values(), strict=True))


def _check_rule(role: str, rule: object) -> None:
    """Raise unless `rule` is a function that asks only for arguments that its role has."""
    if not callable(rule) or isinstance(rule, type | BuiltinFunctionType):
        raise ModelError(f"{role} must be a function, not {rule!r:.60}")
    for name, parameter in inspect.signature(rule).parameters.items():
        plain = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        if not plain or (name not in ARGUMENTS[role] and parameter.default is parameter.empty):
            raise ModelError(
                f"{getattr(rule, '__name__', role)} takes {parameter}, but {role} can take only "
                + ", ".join(ARGUMENTS[role])
            )


def _as_function(role: str, rule: Callable[..., object]) -> FunctionType:
    """Wrap a method, a `functools.partial` or another callable in a plain function.

    The function takes the callable's file and first line, for error messages.
    """
    wanted = [name for name in inspect.signature(rule).parameters if name in ARGUMENTS[role]]
    function = eval(
        f"lambda {', '.join(wanted)}: rule({', '.join(f'{n}={n}' for n in wanted)})", {"rule": rule}
    )
    body = inspect.unwrap(getattr(rule, "func", rule))
    if code := getattr(body if inspect.isroutine(body) else type(body).__call__, "__code__", None):
        function.__code__ = function.__code__.replace(
            co_filename=code.co_filename, co_firstlineno=code.co_firstlineno
        )
    return function


def _for_settings(kind: str, given: object, settings: object) -> dict[str, object]:
    return _by_name(kind, given(settings) if callable(given) else given)


def _entry(kind: str, name: str, span: object) -> Entry:
    ends = (span.start, span.stop - 1) if isinstance(span, range) and span.step == 1 else span
    sizes = (2, 3) if kind == "state" else (2,)
    if not (isinstance(ends, tuple) and len(ends) in sizes and all(isinstance(n, Integral) for n in ends)):
        forms = "range(5), or (lowest, highest, at reset)" if kind == "state" else "range(5)"
        raise ModelError(
            f"{name} in {kind} must be whole numbers in a row, such as {forms}; not {span!r:.60}. "
            "Count a quantity in steps, and multiply by the step's size in the rule"
        )
    low, high = int(ends[0]), int(ends[1])
    if not -MAX_VALUES <= low <= high <= MAX_VALUES:
        raise ModelError(f"{name} in {kind} must have values, all within {MAX_VALUES:,} of 0; not {span!r}")
    start = int(ends[2]) if len(ends) == 3 else min(max(0, low), high)
    if not low <= start <= high:
        raise ModelError(f"{name} starts at {start}, which is outside its range of {low} to {high}")
    return Entry(low, high, start)


def entries_of(kind: str, given: BySettings[Span], settings: object) -> dict[str, Entry]:
    """The validated entries of `Dynamics.state` or `Dynamics.actions` under these settings."""
    return {name: _entry(kind, name, span) for name, span in _for_settings(kind, given, settings).items()}


def _probabilities(name: str, given: object) -> np.ndarray:
    try:
        rows = [np.asarray(row, float) for row in given]  # type: ignore[attr-defined]
        rows = [np.array(rows)] if rows and rows[0].ndim == 0 else rows
        if not isinstance(given, Mapping) and rows and all(row.ndim == 1 for row in rows):
            width = max(map(len, rows))
            return np.array([np.pad(row, (0, width - len(row))) for row in rows])
    except (TypeError, ValueError):
        pass
    raise ModelError(
        f"{name} in draws must be a list of the probabilities of 0, 1, 2, ..., or a list of those by hour; "
        f"not {given!r:.60}"
    )


def draws_of(given: BySettings[ArrayLike], settings: object) -> dict[str, np.ndarray]:
    """The (hours, values) pmf of each of `Dynamics.draws` under these settings."""
    return {name: _probabilities(name, pmf) for name, pmf in _for_settings("draws", given, settings).items()}
