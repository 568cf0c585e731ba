"""Training runs in Stable-Baselines3's own loops, and a callback that logs the gap to the optimum."""

import inspect
import time
import warnings
from collections.abc import Callable

import gymnasium as gym
import numpy as np
from tqdm import tqdm

from swapgym.envs.core.model import Model
from swapgym.envs.core.seed_ranges import TRAINING_SEED, TUNING_SEED
from swapgym.envs.core.vector_env import SwapVectorEnv
from swapgym.envs.errors import ConfigError, unknown
from swapgym.envs.utils import validators
from swapgym.envs.utils.extras import require
from swapgym.envs.utils.progress import progress_bar
from swapgym.evaluation.evaluate import evaluate
from swapgym.evaluation.report import Report
from swapgym.evaluation.sb3_models import StatisticsWarning
from swapgym.wrappers.inspection.unwrapping import EnvLike, env_of

from ..hyperparams import Hyperparams, for_policy, for_training
from ..runs import Run
from .checkpoints import CLASSES, load_checkpoint, save_checkpoint

require("rl", "stable_baselines3", "sb3_contrib")

import torch  # noqa: E402
from stable_baselines3.common.base_class import BaseAlgorithm  # noqa: E402
from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402
from stable_baselines3.common.torch_layers import FlattenExtractor  # noqa: E402
from stable_baselines3.common.utils import LinearSchedule  # noqa: E402

from swapgym.wrappers.sb3 import SB3VecEnv  # noqa: E402

CURVE_POINTS = 12  # checkpoints in a run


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
        >>> from swapgym.baselines.learning.sb3.training import GapCallback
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
        """Evaluate the model as it is, log the result, and add it to `curve`."""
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
    """Saves the model and adds a point to the run's curve at each evaluation, and moves the progress bar."""

    def __init__(self, run: Run, bar: tqdm) -> None:
        every = max(run.recipe["steps"] // CURVE_POINTS, 1)
        super().__init__(for_policy(env_of(run.model), run.recipe), every)
        self._run, self._bar, self._clock = run, bar, time.perf_counter()

    def _on_step(self) -> bool:
        self._bar.update(min(self.num_timesteps, self._run.recipe["steps"]) - self._bar.n)
        if self._run.task and self._run.task.due:
            self.measure()
        return bool(self._run.task) or super()._on_step()

    def measure(self) -> Report:
        save_checkpoint(self.model, self._run.model_path)
        report = self._run.task.report(self._run.agent()) if self._run.task else super().measure()
        started, self._clock = self._clock, time.perf_counter()
        self._run.note(self.model.num_timesteps, report, self._clock - started)
        self._bar.set_postfix_str(f"gap {report.gap:.2%}", refresh=False)
        return report


def check(model: Model, algorithm: str, hyperparams: Hyperparams) -> None:
    """Refuse hyperparameters that cannot work, before a run's folder is made."""
    space = for_training(env_of(model), hyperparams).action_space
    if algorithm == "dqn" and not isinstance(space, gym.spaces.Discrete):
        raise ConfigError("dqn needs actions=flat here")
    if algorithm == "sac" and not isinstance(space, gym.spaces.Box):
        raise ConfigError("sac needs actions=continuous here")
    if algorithm == "maskable-ppo" and isinstance(space, gym.spaces.Box):
        raise ConfigError("maskable-ppo needs actions=flat or actions=own")
    set_by_train = {"policy", "env", "seed", "device", "policy_kwargs"}
    known = set(inspect.signature(CLASSES[algorithm]).parameters) - set_by_train
    for name in set(hyperparams["options"]) - known:
        raise unknown("recipe field", name, [*hyperparams, *known])


class Standardised(FlattenExtractor):
    """A features extractor that gives (obs - mean) / spread, as many entries span little of [-1, 1].

    Saved models hold this class's import path and the names of its keywords.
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


def policy_kwargs(layers: list[int], obs_mean: np.ndarray, obs_std: np.ndarray) -> dict[str, object]:
    """Stable-Baselines3's keywords for an MLP with ReLU that standardises its own observations."""
    return {
        "net_arch": layers,
        "activation_fn": torch.nn.ReLU,
        "features_extractor_class": Standardised,
        "features_extractor_kwargs": {"mean": obs_mean.tolist(), "spread": obs_std.tolist()},
    }


def _obs_mean_std(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of the observations under random actions."""
    envs, hours = for_policy(SwapVectorEnv(64, run.model), run.recipe), min(run.model.hours, 1000)
    envs.reset(seed=TUNING_SEED)
    envs.action_space.seed(0)
    steps = (envs.step(envs.action_space.sample()) for _ in range(hours))
    samples = np.concatenate([obs for obs, *_ in steps])
    return samples.mean(axis=0), samples.std(axis=0).clip(min=0.1)


def _new_model(run: Run, envs: SB3VecEnv) -> BaseAlgorithm:
    """An untrained model, whose learning rate falls linearly to zero."""
    network = policy_kwargs(run.recipe["layers"], *_obs_mean_std(run))
    network["optimizer_kwargs"] = {"fused": True}
    if run.recipe["actions"] == "continuous" and run.algorithm != "sac":
        network["log_std_init"] = run.recipe["log_std"]
    learning_rate = validators.as_float("learning_rate", run.recipe["options"]["learning_rate"])
    options = {**run.recipe["options"], "learning_rate": LinearSchedule(learning_rate, 0.0, 1.0)}
    make: Callable[..., BaseAlgorithm] = CLASSES[run.algorithm]
    return make("MlpPolicy", envs, policy_kwargs=network, seed=run.seed, device="cpu", **options)


def learn(run: Run) -> None:
    """Train until the run has taken all its steps.

    An interrupted run resumes from its last checkpoint, with an empty replay buffer if it uses one.
    """
    hyperparams, resumes = run.recipe, run.model_path.exists()
    envs = SB3VecEnv(
        for_training(SwapVectorEnv(hyperparams["envs"], run.model), hyperparams), full_info=False
    )
    model = load_checkpoint(run.model_path, run.algorithm, envs) if resumes else _new_model(run, envs)
    steps_done = model.num_timesteps
    if steps_done and hasattr(model, "learning_starts"):
        model.learning_starts += steps_done  # refill the buffer first
    envs.seed(TRAINING_SEED + (run.seed << 32) + steps_done)  # seeds that no evaluation uses
    with progress_bar(f"Training {run.algorithm}", hyperparams["steps"]) as bar:
        checkpoints = _Checkpoints(run, bar)
        try:
            model.learn(max(hyperparams["steps"] - steps_done, 0), checkpoints, reset_num_timesteps=False)
        except KeyboardInterrupt:
            checkpoints.measure()
            raise
