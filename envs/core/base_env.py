"""What the single and the vector env share: keywords, decoding, rendering and pickling."""

import json
import sys
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from ..data.scenario_files import DATA_KEYS, TARIFF
from ..errors import InfeasibleActionError, SwapGymError, unknown
from ..jit.threads import serialised
from ..problem_spec import model_class, resolve_entry_point
from ..utils import validators
from ..utils.ram_limit import within_memory
from .fingerprint import is_built_in
from .ignored_keyword_warning import Keyword, keywords_of
from .metering import Meter, running_meter, unmetered
from .model import Decoded, LastStep, Model
from .peeking_check import LookaheadDetector

if TYPE_CHECKING:
    from .rendering import Viewer

Result = TypeVar("Result")
RENDER_MODES = ["ansi", "rgb_array", "human"]
_ENV_KEYWORDS = ("render_mode", "on_infeasible", "num_envs", "autoreset_mode", "vectorization_mode")
_WHILE_SCORED = ("_recorder", "_thaw", "_forced_starts", "step")  # attributes that copies leave out
_OPTIMUM_OF = "swapgym.agents.solving:optimum_of"  # named, as the solver is a layer above


def _fits_json(value: object) -> bool:
    try:
        json.dumps(value)
    except TypeError:
        return False
    return True


def _model_class(scenario: object, problem: object) -> type[Model]:
    """The model class for an env that names none: that of the model given, or that registered as `problem`.

    A model keeps its rules, even if a notebook has since registered other rules under its id.
    """
    if isinstance(scenario, Model) and problem in (None, scenario.env_id):
        return type(scenario)
    if not isinstance(problem, str):
        raise SwapGymError("this env class has no model_class; give it a model, or use gym.make")
    return model_class(problem)


class _ModelAttribute:
    """The descriptor that makes an assignment to `env.model` take effect.

    It has no `__get__`, so reading `env.model` is as fast as reading a plain attribute.
    """

    def __set__(self, env: "BaseEnv", model: Model) -> None:
        if (old := vars(env).get("model")) is not None:
            same = ("observation_names", "low", "high", "choices", "part_names", "count_names", "discrete")
            if not all(np.array_equal(getattr(old, name), getattr(model, name, ())) for name in same):
                raise SwapGymError("this model has other states or actions than the env's; make a new env")
            env._unbind()
        vars(env)["model"] = model


class BaseEnv:
    """The base class of `SwapEnv` and `SwapVectorEnv`."""

    model_class: type[Model]  # set by the env classes of one problem; see `_model_class` for the others
    render_mode: str | None
    _last_steps: Mapping[tuple[int, bytes], LastStep] = {}  # for the scenes, by sub-env and resulting state
    if not TYPE_CHECKING:
        model = _ModelAttribute()
    _foresight: LookaheadDetector | None = (
        None  # set on an env that is being scored, and shared by its copies
    )
    _spec: EnvSpec | None = None
    _kernel: Any = None  # bound on the first step
    _step_args: tuple[object, ...] | None = None  # the kernel's arguments that are the same at every step
    _viewer: "Viewer | None" = None
    _forced_starts: np.ndarray | None = None  # start states set by scoring, below any wrapper
    _meter: Meter | None = None  # set on an env for a task's training, and shared by its copies
    _is_copy = False  # whether it is a metered copy that has not been reset since

    def _configure(
        self, scenario: str | Model | None, render_mode: str | None, on_infeasible: str, **overrides: object
    ) -> None:
        """Make the model from a scenario and keywords, or take the model that is given as `scenario`."""
        kind = getattr(self, "model_class", None) or _model_class(scenario, overrides.pop("problem", None))
        valid = [*kind.config_class.field_names(), *DATA_KEYS, TARIFF]
        for name in overrides:
            if name not in valid:
                kind.config_class.refuse_unsupported(name)
                raise unknown("keyword", name, [*valid, "scenario", "render_mode", "on_infeasible"])
        with within_memory(f"this {kind.env_id}", "use a smaller scenario or a shorter horizon"):
            vars(self).pop("model", None)  # a subclass may configure itself again
            self.model: Model = kind.from_scenario(scenario, **overrides)
        self._watch_keywords()
        self.render_mode = render_mode and validators.choice("render_mode", render_mode, RENDER_MODES)
        self.on_infeasible = on_infeasible
        self._viewer, self._meter = None, running_meter()

    def _watch_keywords(self) -> None:
        """Make each of the model's keywords an attribute that warns when it is assigned."""
        for name in keywords_of(self.model):
            if name not in vars(BaseEnv) and not hasattr(type(self), name):
                setattr(BaseEnv, name, Keyword(name))

    def _unbind(self) -> None:
        """Make the next step bind its kernel again, because one of its fixed arguments has changed."""
        if recorder := vars(self).get("_recorder"):
            recorder.bound = False
        else:
            self._kernel = None

    def _use(self, kernel: Callable[..., object], step_args: tuple[object, ...]) -> None:
        """Set the step kernel and its fixed arguments.

        A bound kernel does not check the types of `step_args`, so no thread may see one without the other.
        """
        if self.model.has_own_rules:  # a rule that runs as Python lets other threads in
            kernel = serialised(kernel)
        self._kernel, self._step_args = self._metered(kernel), step_args

    @property
    def _training_meter(self) -> Meter | None:
        """The env's meter, unless the env is being scored."""
        return None if "_recorder" in vars(self) else self._meter

    @property
    def _key_offset(self) -> int:
        return meter.key_offset if (meter := self._training_meter) else 0

    def _note_simulator_access(self, reason: str) -> None:
        if meter := self._training_meter:
            meter.note("simulator", reason)

    def _note_state_read(self) -> None:
        """Tell the meter who has called the property that calls this."""
        if self._meter:
            self._meter.note_state_read(sys._getframe(2))

    def _metered(self, kernel: Callable[..., object]) -> Callable[..., object]:
        """The kernel with the meter's charge before it, if this env's steps count."""
        if self._is_copy:
            self._note_simulator_access("copies in mid-episode")
        if not (meter := self._training_meter) or self._foresight:  # a policy may plan while it is scored
            return kernel
        if meter.regret is not None:
            kernel = self._recording_regret(kernel, meter)
        return meter.charging(kernel, self._rng_states_view(), self._ended_view())

    def _recording_regret(self, kernel: Callable[..., object], meter: Meter) -> Callable[..., object]:
        with unmetered():
            optimum_of: Callable[[Model], Any] = resolve_entry_point(_OPTIMUM_OF)
            regret = optimum_of(self.model).regret

        def step(*arguments: object) -> object:
            with unmetered():
                meter.add_regret(float(regret(*self._decisions()).sum()))
            return kernel(*arguments)

        return step

    def _decisions(self) -> tuple[np.ndarray, np.ndarray]:
        """The raw states and the actions of the envs that are about to step."""
        raise NotImplementedError

    def _ended_view(self) -> np.ndarray:
        """The (envs,) flags of the envs whose next step is a reset, as a view and not a copy."""
        return np.zeros(1, bool)

    def _rng_states_view(self) -> np.ndarray:
        """The env's (envs, 2) RNG states, as a view and not a copy."""
        raise NotImplementedError

    def _before_first_step(self) -> None:
        """If this env is a copy of one that is being scored, report that the copy is about to step."""
        if self._foresight and not vars(self).get("_recorder"):
            self._foresight.note_copy_steps(self._rng_states_view())

    @property
    def on_infeasible(self) -> str:
        return "raise" if self._strict else "clip"

    @on_infeasible.setter
    def on_infeasible(self, choice: str) -> None:
        self._strict: bool = validators.choice("on_infeasible", choice, ["clip", "raise"]) == "raise"
        self._unbind()

    @property
    def config(self) -> Any:
        """The value of each of the problem's keywords, as a read-only attribute such as `config.horizon`."""
        return self.model.config

    @property
    def spec(self) -> EnvSpec | None:
        """Keywords that JSON cannot hold, such as a model or an array, give way to the config's fields."""
        spec = self._spec
        if spec is not None and not _fits_json(spec.kwargs) and is_built_in(self.model):
            own = {
                name: getattr(value, "value", value)
                for name, value in spec.kwargs.items()
                if name in _ENV_KEYWORDS
            }
            self._spec = spec = replace(spec, kwargs={**self.config.as_dict(), **own})
        return spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Gymnasium's `EnvSpec`, with keywords that can be saved as JSON.

        If a keyword cannot be, such as a model or an array, the config's fields replace the keywords.
        """
        self._spec = spec

    def call_in_worker(self, function: Callable[[Self], Result]) -> Result:
        """Return `function(self)`. Scoring calls this to reach an env in a worker process."""
        return function(self)

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each entry of an observation."""
        return self.model.observation_names

    def decode(self, obs: ArrayLike) -> Decoded:
        """Return the state behind an observation as a dict, in real units such as hours and batteries.

        For a batch of observations, each value of the dict is an array with a row for each observation.
        """
        return self.model.decode(obs)

    def _infeasible(self, state: np.ndarray, action: np.ndarray) -> InfeasibleActionError:
        """The error for an infeasible action under `on_infeasible="raise"`."""
        nearest = self.model.clip(state[None], action[None])[0]
        asked, allowed = (entries.squeeze().tolist() for entries in (action, nearest))
        return InfeasibleActionError(
            f"action {asked} is infeasible in hour {state[0]}; it would be clipped to {allowed}"
        )

    def _render(self, state: np.ndarray, index: int = 0) -> str | np.ndarray | None:
        if self.render_mode is None:
            return None
        if self.render_mode == "ansi":
            return self.model.text(state)
        if self._viewer is None:
            from .rendering import Viewer

            self._viewer = Viewer(self.model, on_screen=self.render_mode == "human")
        return self._viewer.show(state, self._last_steps.get((index, state.tobytes())))

    def _close_viewer(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, object]:
        if refuse := vars(self).get("_require_reset"):  # its episodes are being run elsewhere
            refuse()
        state = {name: value for name, value in vars(self).items() if name not in _WHILE_SCORED}
        return {**state, "_kernel": None, "_step_args": None, "_viewer": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"_spec" if name == "spec" else name: value for name, value in state.items()})
        self._meter = self._meter or running_meter()
        self._is_copy = self._meter is not None
        self._watch_keywords()

    def __copy__(self) -> Self:
        return deepcopy(self)  # a shallow copy would share buffers, and so step the original too
