"""Training runs of swapgym's own PPO loop. Each checkpoint is saved as a Stable-Baselines3 PPO model."""

from collections.abc import Iterator

import numpy as np
import torch
from stable_baselines3 import PPO

from swapgym.agents.nn.mlp import Mlp
from swapgym.envs.core.model import Model
from swapgym.envs.core.seed_ranges import TRAINING_SEED
from swapgym.envs.errors import ConfigError
from swapgym.envs.utils import validators
from swapgym.envs.utils.progress import progress_bar
from swapgym.wrappers.inspection.unwrapping import env_of

from ..checkpoints import Checkpoints
from ..hyperparams import Hyperparams, for_policy, for_training, stations_of, view_of
from ..runs import Run
from ..sb3 import training
from ..sb3.checkpoints import load_checkpoint, save_checkpoint
from .algorithm import Ppo, Settings
from .loss import Categorical, Gaussian
from .rollouts import GroupedEnvs


def _settings(hyperparams: Hyperparams) -> Settings:
    """Validate the table `options` of the hyperparameters."""
    options = hyperparams["options"]
    if not isinstance(options, dict) or options.keys() != set(Settings._fields):
        raise ConfigError(f"options must hold just {', '.join(Settings._fields)}; or change one by its name")
    return Settings(
        n_steps=validators.as_int("n_steps", options["n_steps"], 1, 10**6),
        batch_size=validators.as_int("batch_size", options["batch_size"], 2, 10**9),
        n_epochs=validators.as_int("n_epochs", options["n_epochs"], 1),
        learning_rate=validators.as_float("learning_rate", options["learning_rate"]),
        gamma=validators.as_float("gamma", options["gamma"], 0, 1),
        gae_lambda=validators.as_float("gae_lambda", options["gae_lambda"], 0, 1),
        ent_coef=validators.as_float("ent_coef", options["ent_coef"], -validators.LARGEST),
        clip_range=validators.as_float("clip_range", options["clip_range"]),
        max_grad_norm=validators.as_float("max_grad_norm", options["max_grad_norm"]),
    )


def check(model: Model, algorithm: str, hyperparams: Hyperparams) -> None:
    """Refuse hyperparameters that cannot work, before a run's folder is made."""
    _settings(hyperparams)
    validators.as_float("log_std", hyperparams["log_std"], -20, 20)
    stations_of(model, hyperparams)
    for_training(env_of(model), hyperparams)


def _new_sb3_model(run: Run, obs_stats: np.ndarray) -> PPO:
    """An untrained Stable-Baselines3 model with the learner's architecture, to hold its checkpoints."""
    policy_kwargs = training.policy_kwargs(run.recipe["layers"], *obs_stats)
    env, settings = for_policy(env_of(run.model), run.recipe), _settings(run.recipe)
    # The model has one env, and its rollout buffer must hold a whole minibatch.
    options = {**settings._asdict(), "n_steps": settings.batch_size}
    with torch.random.fork_rng(devices=[]):
        return PPO("MlpPolicy", env, policy_kwargs=policy_kwargs, device="cpu", **options)


def _linear_layers(*modules: torch.nn.Module) -> list[torch.nn.Linear]:
    return [layer for module in modules for layer in module.modules() if isinstance(layer, torch.nn.Linear)]


def _paired_weights(learner: Ppo, sb3_model: PPO) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Yield (ours, theirs, scale) for each array of weights, where theirs = ours * scale. Both are views."""
    policy, hidden = sb3_model.policy, sb3_model.policy.mlp_extractor
    for network, layers, output_scale in (
        (learner.actor, _linear_layers(hidden.policy_net, policy.action_net), 1.0),
        (learner.critic, _linear_layers(hidden.value_net, policy.value_net), learner.value_scale),
    ):
        for ours, theirs in zip(network.layers, layers, strict=True):
            scale = output_scale if theirs is layers[-1] else 1.0
            yield ours[:-1], theirs.weight.detach().numpy().T, scale
            yield ours[-1], theirs.bias.detach().numpy(), scale
    if isinstance(learner.distribution, Gaussian):
        yield learner.distribution.log_std, policy.log_std.detach().numpy(), 1.0


def new_learner(
    model: Model, hyperparams: Hyperparams, seed: int, obs_stats: np.ndarray | None = None
) -> Ppo:
    """An untrained learner with its envs. `obs_stats` is as for `GroupedEnvs`."""
    stations, view = stations_of(model, hyperparams), view_of(model, hyperparams)
    # No evaluation uses these seeds.
    envs = GroupedEnvs(stations, view, hyperparams, TRAINING_SEED + seed, obs_stats)
    distribution: Categorical | Gaussian
    if envs.action_sizes is None:
        outputs = model.continuous_size()
        distribution = Gaussian(np.full(outputs, hyperparams["log_std"], np.float32))
    else:
        distribution, outputs = Categorical(envs.action_sizes), int(envs.action_sizes.sum())
    widths, generator = [envs.obs_stats.shape[1], *hyperparams["layers"]], np.random.default_rng(seed)
    actor, critic = Mlp.random([*widths, outputs], generator), Mlp.random([*widths, 1], generator)
    return Ppo(envs, (actor, critic), distribution, _settings(hyperparams), seed)


def _start_or_resume(run: Run) -> tuple[Ppo, PPO]:
    """The learner and the model that holds its checkpoints, with the run's saved weights if it has any."""
    if not run.model_path.exists():
        learner = new_learner(run.model, run.recipe, run.seed << 32)
        return learner, _new_sb3_model(run, learner.envs.obs_stats)
    sb3_model = load_checkpoint(run.model_path, "ppo")
    assert isinstance(sb3_model, PPO)
    saved = sb3_model.policy_kwargs["features_extractor_kwargs"]
    obs_stats = np.array([saved["mean"], saved["spread"]], np.float32)
    learner = new_learner(run.model, run.recipe, (run.seed << 32) + sb3_model.num_timesteps, obs_stats)
    for ours, theirs, scale in _paired_weights(learner, sb3_model):
        ours[:] = theirs / scale
    return learner, sb3_model


def _save(learner: Ppo, sb3_model: PPO, run: Run) -> None:
    for ours, theirs, scale in _paired_weights(learner, sb3_model):
        theirs[:] = ours * scale
    save_checkpoint(sb3_model, run.model_path)


def learn(run: Run) -> None:
    """Train until the run has taken all its steps. An interrupted run resumes from its last checkpoint."""
    total = run.recipe["steps"]
    with progress_bar("Training ppo", total) as bar:
        checkpoints, (learner, sb3_model) = Checkpoints(run, bar), _start_or_resume(run)
        steps = first_step = sb3_model.num_timesteps
        if run.task:  # whole rollouts within the budget, of which the warm-up has used some
            rollout = learner.envs.groups.running.size * learner.settings.n_steps
            total = int(min(total, run.task.remaining - rollout + 1))
        while steps < total:
            previous = steps
            steps += learner.train_iteration(progress_remaining=1 - steps / total)
            if previous == first_step:
                bar.unpause()  # or else the time spent compiling would make it forecast hours
            bar.update(min(steps, total) - bar.n)
            due = previous * training.CURVE_POINTS // total < steps * training.CURVE_POINTS // total
            if (run.task.due or steps >= total) if run.task else due:
                sb3_model.num_timesteps = steps
                _save(learner, sb3_model, run)
                checkpoints.note(steps)
