"""Training with Stable-Baselines3."""

import inspect
import io
import time
import warnings
from collections.abc import Callable

import gymnasium as gym
import numpy as np

from ...agents.base import Agent
from ...agents.rules import TUNING_SEED
from ...envs.core.model import Model
from ...envs.core.unwrapping import EnvLike, env_of
from ...envs.core.vector import vector_env
from ...envs.errors import ConfigError, unknown
from ...envs.utils import fields
from ...envs.utils.extras import require
from ...envs.utils.files import atomic_write
from ...envs.utils.progress import progress_bar
from ...evaluation.report import Report
from ...evaluation.sb3_models import StatisticsWarning
from ...evaluation.scoring import evaluate
from .recipes import Recipe, for_policy, for_training
from .runs import Run
from .sb3_checkpoints import CLASSES, load_checkpoint

require("rl", "stable_baselines3", "sb3_contrib")

import torch  # noqa: E402
from stable_baselines3.common.base_class import BaseAlgorithm  # noqa: E402
from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402
from stable_baselines3.common.torch_layers import FlattenExtractor  # noqa: E402
from stable_baselines3.common.utils import LinearSchedule  # noqa: E402

from ...wrappers.sb3 import SB3VecEnv  # noqa: E402

CURVE_POINTS = 12


class GapCallback(BaseCallback):
    """Logs `swapgym/gap` and `swapgym/mean_return` during training, and keeps them in `curve`.

    Args:
        env: to evaluate on, with the wrappers that the policy expects. The model's own `VecNormalize` and
            `VecFrameStack` may be left out, and its latest statistics are used.
        every: steps between evaluations. There is one at the end too.
        episodes, deterministic: as for `swapgym.evaluate`.

    Examples:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import PPO
        >>> from swapgym.baselines.learning.sb3 import GapCallback
        >>> env, test_env = (gym.make("SwapStation-v0", scenario="tiny") for _ in range(2))
        >>> callback = GapCallback(test_env, every=50, episodes=20)
        >>> _ = PPO("MlpPolicy", env, n_steps=64, device="cpu").learn(128, callback)
        >>> [steps for steps, report in callback.curve]
        [50, 100, 128]
    """

    def __init__(
        self, env: EnvLike, every: int = 100_000, episodes: int = 200, deterministic: bool = True
    ) -> None:
        super().__init__()
        self.env, self.every, self.episodes, self.deterministic = env, every, episodes, deterministic
        self.curve: list[tuple[int, Report]] = []
        self._due = 0

    def _on_training_start(self) -> None:
        self._due = self.model.num_timesteps + self.every

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._due:
            self._due += self.every
            self.measure()
        return True

    def _on_training_end(self) -> None:
        self.measure()

    def measure(self) -> Report:
        with warnings.catch_warnings(action="ignore", category=StatisticsWarning):
            report = evaluate(
                self.model,
                self.env,
                self.episodes,
                TUNING_SEED,
                deterministic=self.deterministic,
                check=False,
                progress=False,
            )
        self.curve.append((self.model.num_timesteps, report))
        self.logger.record("swapgym/gap", report.gap)
        self.logger.record("swapgym/mean_return", report.mean_return)
        return report


class _Checkpoints(GapCallback):
    def __init__(self, run: Run, show: Callable[[int, Report | None], None]) -> None:
        super().__init__(
            for_policy(env_of(run.model), run.recipe), max(run.recipe["steps"] // CURVE_POINTS, 1)
        )
        self._run, self._show, self._since = run, show, time.perf_counter()

    def _on_step(self) -> bool:
        self._show(self.num_timesteps, self.curve[-1][1] if self.curve else None)
        return super()._on_step()

    def measure(self) -> Report:
        report, saved = super().measure(), io.BytesIO()
        self.model.save(saved)
        with atomic_write(self._run.model_path) as file:
            file.write(saved.getvalue())
        self._since, before = time.perf_counter(), self._since
        self._run.note(self.model.num_timesteps, report, self._since - before)
        return report


def load_agent(run: Run) -> Agent:
    return run.agent()


def check(model: Model, algorithm: str, recipe: Recipe) -> None:
    """Refuse what cannot work before a run's folder is made."""
    space = for_training(env_of(model), recipe).action_space
    needed = {"dqn": (gym.spaces.Discrete, "flat"), "sac": (gym.spaces.Box, "continuous")}.get(algorithm)
    if needed and not isinstance(space, needed[0]):
        raise ConfigError(f"{algorithm} needs actions={needed[1]} here")
    if algorithm == "maskable-ppo" and isinstance(space, gym.spaces.Box):
        raise ConfigError("maskable-ppo needs actions=flat or actions=own")
    known = set(inspect.signature(CLASSES[algorithm]).parameters) - {
        "policy",
        "env",
        "seed",
        "device",
        "policy_kwargs",
    }
    for name in set(recipe["options"]) - known:
        raise unknown("recipe field", name, [*recipe, *known])


class Standardised(FlattenExtractor):
    """Observations span [-1, 1] in theory, and many of them far less in practice.

    Saved models name this class by its module, so it must stay here.
    """

    _mean: torch.Tensor
    _scale: torch.Tensor

    def __init__(
        self, observation_space: gym.Space[np.ndarray], mean: list[float], spread: list[float]
    ) -> None:
        super().__init__(observation_space)
        # Buffers move with the model to any device. Saved weights do not hold them: the keywords do.
        self.register_buffer("_mean", torch.tensor(mean), persistent=False)
        self.register_buffer("_scale", 1 / torch.tensor(spread), persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self._mean) * self._scale


def _usual_observations(run: Run) -> dict[str, list[float]]:
    """Their mean and spread under random actions."""
    envs = for_policy(vector_env(run.model, 64), run.recipe)
    envs.reset(seed=TUNING_SEED)
    envs.action_space.seed(0)
    seen = np.concatenate(
        [envs.step(envs.action_space.sample())[0] for _ in range(min(run.model.hours, 1000))]
    )
    return {"mean": seen.mean(axis=0).tolist(), "spread": seen.std(axis=0).clip(min=0.1).tolist()}


def _new_model(run: Run, envs: SB3VecEnv) -> BaseAlgorithm:
    options = dict(run.recipe["options"])
    network: dict[str, object] = {"net_arch": run.recipe["layers"]}
    network |= {"activation_fn": torch.nn.ReLU, "features_extractor_class": Standardised}
    network |= {"features_extractor_kwargs": _usual_observations(run), "optimizer_kwargs": {"fused": True}}
    options["learning_rate"] = LinearSchedule(
        fields.number("learning_rate", options["learning_rate"]), 0.0, 1.0
    )
    if run.recipe["actions"] == "continuous" and run.algorithm != "sac":
        network["log_std_init"] = run.recipe["log_std"]
    make: Callable[..., BaseAlgorithm] = CLASSES[run.algorithm]
    return make("MlpPolicy", envs, policy_kwargs=network, seed=run.seed, device="cpu", **options)


def learn(run: Run) -> None:
    """An interrupted run goes on from its last checkpoint, with an empty replay buffer if it has one."""
    recipe = run.recipe
    envs = SB3VecEnv(
        for_training(vector_env(run.model, recipe["envs"]), recipe),
        full_info=False,
    )
    resumes = run.model_path.exists()
    model = load_checkpoint(run.model_path, run.algorithm, envs) if resumes else _new_model(run, envs)
    done = model.num_timesteps
    if done and hasattr(model, "learning_starts"):
        model.learning_starts += done  # refill the buffer first
    envs.seed(4 * TUNING_SEED + (run.seed << 32) + done)  # episodes that no evaluation uses
    with progress_bar(f"Training {run.algorithm}", recipe["steps"]) as bar:

        def show(steps: int, report: Report | None) -> None:
            bar.set_postfix_str(f"gap {report.gap:.2%}" if report else "", refresh=False)
            bar.update(min(steps, recipe["steps"]) - bar.n)

        checkpoints = _Checkpoints(run, show)
        try:
            model.learn(max(recipe["steps"] - done, 0), checkpoints, reset_num_timesteps=False)
        except KeyboardInterrupt:
            checkpoints.measure()
            raise
