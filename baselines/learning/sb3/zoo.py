"""A run of the RL Baselines3 Zoo, with the wrappers and statistics that it was trained under.

The Zoo keeps `ENV.zip` in a run's folder, and `args.yml`, `config.yml` and `vecnormalize.pkl` in a folder
`ENV` beside it. Reading them needs only Stable-Baselines3, and runs pickled code, as loading any of its
models does.
"""

from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

import gymnasium as gym

from swapgym.envs.core.model import Model
from swapgym.envs.errors import DataError, unknown
from swapgym.envs.problem_spec import PROBLEMS
from swapgym.envs.utils.extras import require
from swapgym.envs.utils.files import StrPath
from swapgym.envs.utils.text import decode_text
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of

from .model_files import ALGORITHMS, as_data_errors, load_model

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv

Env = TypeVar("Env")
_SUB_ENVS = 32


def _settings_folder(folder: Path) -> Path | None:
    """The subfolder of a run that holds `config.yml`, if there is one."""
    return next((path.parent for path in sorted(folder.glob("*/config.yml"))), None)


def is_zoo_run(path: Path) -> bool:
    """Whether `path` is the folder of a Zoo run, or a model in such a folder."""
    folder = path.parent if path.suffix == ".zip" and path.is_file() else path
    return folder.is_dir() and not (folder / "run.json").exists() and _settings_folder(folder) is not None


def _read_yaml(path: Path) -> dict[str, Any]:
    import yaml

    try:
        return dict(yaml.load(decode_text(path.read_bytes()), yaml.UnsafeLoader) or {})
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise DataError(f"{path} cannot be read: {error}") from None


def _apply_wrappers(env: Env, entries: object) -> Env:
    """Wrap `env` in the config's `entries`, which are a list, one entry or nothing.

    An entry is a class or its dotted name, alone or mapped to its keywords.
    """
    for entry in entries if isinstance(entries, list) else [entries] if entries else []:
        ((name, keywords),) = (entry if isinstance(entry, dict) else {entry: None}).items()
        try:
            wrapper = resolve_name(name) if isinstance(name, str) else name
        except (ImportError, AttributeError) as error:
            message = f"the run needs the wrapper {name}, which cannot be imported here: {error}"
            raise DataError(message) from None
        if not callable(wrapper):
            raise DataError(f"the run names {name!r:.80} as a wrapper, which it is not")
        env = wrapper(env, **(keywords or {}))
    return env


class ZooRun:
    """A training run of the RL Baselines3 Zoo.

    `path` is the run's folder, which selects the final model, or a model file in it such as `best_model.zip`.

    Examples:
        >>> from pathlib import Path
        >>> import gymnasium as gym, swapgym
        >>> from stable_baselines3 import PPO
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> folder = Path("logs/ppo/SwapStation-v0_1")  # laid out as the Zoo leaves it
        >>> (folder / "SwapStation-v0").mkdir(parents=True, exist_ok=True)
        >>> _ = (folder / "SwapStation-v0/config.yml").write_text("env_kwargs: {scenario: tiny}")
        >>> PPO("MlpPolicy", env, device="cpu").save(folder / "SwapStation-v0.zip")
        >>> swapgym.evaluate(swapgym.ZooRun(folder).policy(), env, episodes=20).gap > 0
        True
    """

    def __init__(self, path: StrPath) -> None:
        require("rl", "stable_baselines3", "sb3_contrib", "yaml")
        path = Path(path)
        folder = path if path.is_dir() else path.parent
        if (settings := _settings_folder(folder)) is None:
            raise DataError(f"{folder} is not a run of the RL Zoo: no folder in it holds a config.yml")
        self._settings, self._config = settings, _read_yaml(settings / "config.yml")
        arguments = _read_yaml(settings / "args.yml") if (settings / "args.yml").exists() else {}
        self._algorithm = arguments.get("algo") or folder.resolve().parent.name
        if self._algorithm not in ALGORITHMS:
            raise unknown(f"algorithm of {folder}:", self._algorithm, ALGORITHMS)
        env_id = str(arguments.get("env") or settings.name).rpartition(":")[2]
        if env_id not in PROBLEMS:
            raise DataError(f"{folder} is a run on {env_id}, which is not a swapgym env")
        self._keywords = arguments.get("env_kwargs") or self._config.get("env_kwargs") or {}
        self.model: Model = model_of(gym.make(env_id, **self._keywords))
        self._model_path = path if path.is_file() else folder / f"{settings.name}.zip"
        if not self._model_path.exists():
            raise DataError(
                f"{folder} has no final model; name one of its checkpoints, such as best_model.zip"
            )

    def _env(self, model: Model) -> "VecEnv":
        """A vector env of `model` with the run's wrappers, frozen normalisation and frame stack."""
        from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

        config, limit = self._config, self._keywords.get("max_episode_steps")

        def make() -> gym.Env[object, object]:
            return _apply_wrappers(gym.make(model.env_id, limit, scenario=model), config.get("env_wrapper"))

        envs: VecEnv = _apply_wrappers(DummyVecEnv([make] * _SUB_ENVS), config.get("vec_env_wrapper"))
        if config.get("normalize"):
            if not (statistics := self._settings / "vecnormalize.pkl").exists():
                raise DataError(f"this run normalised its observations, and {statistics} is missing")
            with as_data_errors(statistics):
                envs = VecNormalize.load(str(statistics), envs)
            envs.training = False
        return VecFrameStack(envs, config["frame_stack"]) if config.get("frame_stack") else envs

    def policy(self, env: EnvLike | None = None) -> tuple["BaseAlgorithm", "VecEnv"]:
        """Return `(model, wrapped_env)`, which `evaluate` takes as a policy.

        Pass `env` to put the run's wrappers around another problem than the one it was trained on.
        """
        agent = load_model(self._model_path, self._algorithm)
        return agent, self._env(self.model if env is None else model_of(env))
