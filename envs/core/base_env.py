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
from ..errors import InfeasibleActionError, unknown
from ..utils import fields
from ..utils.memory import within_memory
from .identity import is_built_in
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


class BaseEnv:
    model_class: type[Model]
    render_mode: str | None
    _spec: EnvSpec | None = None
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
            self.model: Model = self.model_class.from_scenario(scenario, **overrides)
        self.render_mode = render_mode and fields.choice("render_mode", render_mode, RENDER_MODES)
        self._strict = fields.choice("on_infeasible", on_infeasible, ["clip", "raise"]) == "raise"
        self._kernel: Any = None  # compiled on the first step
        self._viewer = None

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
        kept = {name: value for name, value in vars(self).items() if name not in _WHILE_SCORED}
        return {**kept, "_kernel": None, "_fixed": None, "_viewer": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        # One by one, so that an earlier release's `spec` finds its setter.
        for name, value in state.items():
            setattr(self, name, value)

    def __copy__(self) -> Self:
        return deepcopy(self)  # a shallow copy would share buffers, and so step the original too
