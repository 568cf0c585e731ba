"""What the single and the vector env share: keywords, decoding, rendering and pickling."""

import json
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from ..data.scenario_files import DATA_KEYS
from ..errors import InfeasibleActionError, SwapGymError, unknown
from ..jit.threads import serialised
from ..utils import fields
from ..utils.memory import within_memory
from .foresight import Foresight
from .identity import is_built_in
from .keywords import Keyword, keywords_of
from .model import Decoded, Model

if TYPE_CHECKING:
    from .viewer import Viewer

Result = TypeVar("Result")
RENDER_MODES = ["ansi", "rgb_array", "human"]
_ENV_KEYWORDS = ("render_mode", "on_infeasible", "num_envs", "autoreset_mode", "vectorization_mode")
_WHILE_SCORED = ("_recorder", "_thaw", "_forced_starts", "step")  # not part of a copy that a policy takes


def _fits_json(value: object) -> bool:
    try:
        json.dumps(value)
    except TypeError:
        return False
    return True


class _ModelAttribute:
    """Assigning to `env.model` takes effect. It has no `__get__`, so reading is as fast as ever."""

    def __set__(self, env: "BaseEnv", model: Model) -> None:
        if (old := vars(env).get("model")) is not None:
            same = ("observation_names", "low", "high", "choices", "part_names", "count_names", "discrete")
            if not all(np.array_equal(getattr(old, name), getattr(model, name, ())) for name in same):
                raise SwapGymError("this model has other states or actions than the env's; make a new env")
            env._unbind()
        vars(env)["model"] = model


class BaseEnv:
    model_class: type[Model]
    render_mode: str | None
    if not TYPE_CHECKING:
        model = _ModelAttribute()
    _foresight: Foresight | None = None  # of the scored env that this is, or is a copy of
    _spec: EnvSpec | None = None
    _kernel: Any = None  # bound on the first step
    _fixed: tuple[object, ...] | None = None  # its arguments that stay the same
    _viewer: "Viewer | None" = None
    _forced_starts: np.ndarray | None = None  # exact evaluation's, which no wrapper can then drop

    def _configure(
        self, scenario: str | Model | None, render_mode: str | None, on_infeasible: str, **overrides: object
    ) -> None:
        valid = [*self.model_class.config_class.field_names(), *DATA_KEYS]
        for name in overrides:
            if name not in valid:
                raise unknown("keyword", name, [*valid, "scenario", "render_mode", "on_infeasible"])
        with within_memory(f"this {self.model_class.env_id}", "use a smaller scenario or a shorter horizon"):
            vars(self).pop("model", None)  # a subclass may configure itself again
            self.model: Model = self.model_class.from_scenario(scenario, **overrides)
        self._watch_keywords()
        self.render_mode = render_mode and fields.choice("render_mode", render_mode, RENDER_MODES)
        self.on_infeasible = on_infeasible
        self._viewer = None

    def _watch_keywords(self) -> None:
        for name in keywords_of(self.model):
            if name not in vars(BaseEnv) and not hasattr(type(self), name):
                setattr(BaseEnv, name, Keyword(name))

    def _unbind(self) -> None:
        """Have the next step bind its kernel again, to what has changed."""
        if recorder := vars(self).get("_recorder"):
            recorder.bound = False
        else:
            self._kernel = None

    def _use(self, kernel: Callable[..., object], fixed: tuple[object, ...]) -> None:
        """A bound kernel trusts the types in `fixed`, so no thread may see one without the other."""
        if self.model.has_own_rules:  # a rule that runs as Python lets other threads in
            kernel = serialised(kernel)
        self._kernel, self._fixed = kernel, fixed

    def _random_streams(self) -> np.ndarray:
        """The (envs, 2) streams themselves, and no copy."""
        raise NotImplementedError

    def _before_first_step(self) -> None:
        if self._foresight and not vars(self).get("_recorder"):
            self._foresight.note_copy_steps(self._random_streams())

    @property
    def on_infeasible(self) -> str:
        return "raise" if self._strict else "clip"

    @on_infeasible.setter
    def on_infeasible(self, choice: str) -> None:
        self._strict: bool = fields.choice("on_infeasible", choice, ["clip", "raise"]) == "raise"
        self._unbind()

    @property
    def config(self) -> Any:
        """The frozen settings, by the names of the keywords."""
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
        self._spec = spec

    def visit(self, function: Callable[[Self], Result]) -> Result:
        """`function(self)`. Through this, scoring reaches an env in another process."""
        return function(self)

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self.model.observation_names

    def decode(self, obs: ArrayLike) -> Decoded:
        """The raw state behind one observation, or a batch of them, by name."""
        return self.model.decode(obs)

    def _infeasible(self, state: np.ndarray, action: np.ndarray) -> InfeasibleActionError:
        nearest = self.model.clip(state[None], action[None])[0]
        asked, allowed = (entries.squeeze().tolist() for entries in (action, nearest))
        return InfeasibleActionError(
            f"action {asked} is infeasible in hour {state[0]}; it would be clipped to {allowed}"
        )

    def _render(self, state: np.ndarray) -> str | np.ndarray | None:
        if self.render_mode is None:
            return None
        if self.render_mode == "ansi":
            return self.model.text(state)
        if self._viewer is None:
            from .viewer import Viewer

            self._viewer = Viewer(self.model, on_screen=self.render_mode == "human")
        return self._viewer.show(state)

    def _close_viewer(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, object]:
        if refuse := vars(self).get("_require_reset"):  # its episodes are being run elsewhere
            refuse()
        kept = {name: value for name, value in vars(self).items() if name not in _WHILE_SCORED}
        return {**kept, "_kernel": None, "_fixed": None, "_viewer": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"_spec" if name == "spec" else name: value for name, value in state.items()})
        self._watch_keywords()

    def __copy__(self) -> Self:
        return deepcopy(self)  # a shallow copy would share buffers, and so step the original too
