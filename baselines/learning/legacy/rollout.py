"""The legacy version of the algorithm "rollout", which `edition=1` selects. `dcl/` has the current version.

Each round labels the states that the policy visits with the advantage of every action, and fits a classifier
in PyTorch to choose the best action. The first policy is the best baseline.
"""

from itertools import pairwise

import numpy as np
import torch

from swapgym.agents.dp.generic_backup import backup_class
from swapgym.agents.io.loading import load
from swapgym.envs.core.model import Model
from swapgym.envs.core.seed_ranges import ROLLOUT_SEED
from swapgym.envs.errors import TooLargeError
from swapgym.envs.utils import validators
from swapgym.envs.utils.progress import progress_bar

from ..checkpoints import Checkpoints
from ..dcl.algorithm import best_baseline
from ..hyperparams import Hyperparams
from ..runs import Run
from .classifier_policy import Classifier, classifier_features
from .rollout_labels import label_states

MAX_TABLE, MAX_LABELS = 50_000_000, 200_000_000
BATCH_SIZE, LEARNING_RATE = 512, 4e-3


def check(model: Model, algorithm: str, hyperparams: Hyperparams) -> None:
    """Refuse hyperparameters that cannot work, or too large a problem, before a run's folder is made."""
    validators.as_float("temperature", hyperparams["temperature"], 1e-9)
    validators.as_float("exploration", hyperparams["exploration"], 0, 1)
    backup_class(model)
    actions = np.exp(np.log(model.choices).sum().clip(max=99))
    if model.state_count() * model.hours > MAX_TABLE or actions * hyperparams["steps"] > MAX_LABELS:
        raise TooLargeError(
            f"the rollout learner writes its policy out for every state, and tries every action. This "
            f"{model.env_id} is past its limits of {MAX_TABLE:,} states and {MAX_LABELS:,} labels; use ppo"
        )


def _fit(
    layers: list[np.ndarray],
    features: np.ndarray,
    advantages: np.ndarray,
    hyperparams: Hyperparams,
    seed: int,
) -> list[np.ndarray]:
    """Fit the classifier to (states, actions) advantages, and return its new layers.

    With regret = (best advantage - advantage) / temperature, and progress rising from 0 to 1:

        loss = (1 - 0.9 * progress) * cross_entropy(softmax(-regret), probs) + 0.2 * progress * E[regret]

    So it first matches soft labels, and then lowers the expected regret, in which label noise cancels.
    """
    generator = torch.Generator().manual_seed(seed)
    inputs, best = torch.from_numpy(features), advantages.max(axis=1, keepdims=True)
    regrets = torch.from_numpy((best - advantages) / hyperparams["temperature"]).float()
    targets, mask_penalty = torch.softmax(-regrets, dim=1), torch.where(regrets.isinf(), -1e4, 0.0)
    regrets = regrets.nan_to_num(posinf=0.0)
    tensors = [(torch.tensor(layer[:-1]), torch.tensor(layer[-1])) for layer in layers]
    weights = [tensor.requires_grad_() for layer in tensors for tensor in layer]
    optimiser = torch.optim.Adam(weights, LEARNING_RATE, fused=True)
    for update in range(hyperparams["updates"]):
        progress = update / hyperparams["updates"]
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(20 * progress + 0.01, 1 - progress)
        rows = torch.randint(len(inputs), (BATCH_SIZE,), generator=generator)
        values = inputs[rows]
        for depth, (matrix, bias) in enumerate(tensors):
            values = torch.addmm(bias, values.relu() if depth else values, matrix)
        log_probs = torch.log_softmax(values + mask_penalty[rows], dim=1)
        regret_term = 0.2 * progress * log_probs.exp() * regrets[rows]
        likelihood_term = (1 - 0.9 * progress) * targets[rows] * log_probs
        loss = (regret_term - likelihood_term).sum() / BATCH_SIZE
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights, 2.0)
        optimiser.step()
    return [torch.vstack(layer).detach().numpy() for layer in tensors]


def _random_layers(widths: list[int], seed: int) -> list[np.ndarray]:
    generator = np.random.default_rng(seed)
    return [
        generator.normal(0, (1 / size) ** 0.5, (size + 1, out)).astype(np.float32)
        for size, out in pairwise(widths)
    ]


def learn(run: Run) -> None:
    """Train for all the run's rounds. An interrupted run resumes from its last round."""
    model, hyperparams = run.model, run.recipe
    backup, count = backup_class(model)(model), max(hyperparams["steps"] // hyperparams["rounds"], 1)
    agent = load(run.model_path, model) if run.model_path.exists() else best_baseline(model)
    first_round = agent.rounds if isinstance(agent, Classifier) else 0
    labels: list[tuple[np.ndarray, np.ndarray]] = []
    with progress_bar("Training rollout", hyperparams["rounds"], "round") as bar:
        checkpoints = Checkpoints(run, bar)
        bar.update(first_round)
        for done in range(first_round, hyperparams["rounds"]):
            seed = ROLLOUT_SEED + (run.seed << 32) + done * (count + 1)
            # Late policies differ little, so the last round's labels still serve, and halve the noise.
            reused = labels[-1:] if done > 1 else []
            labels = [*reused, label_states(agent, backup, count, hyperparams, seed)]
            states, advantages = map(np.concatenate, zip(*labels, strict=True))
            has_choice = np.isfinite(advantages).sum(axis=1) > 1
            has_choice[0] = True  # so that the data are never empty
            features = classifier_features(model, states[has_choice])
            widths = [features.shape[1], *hyperparams["layers"], advantages.shape[1]]
            layers = agent.layers if isinstance(agent, Classifier) else _random_layers(widths, seed)
            layers = _fit(layers, features, advantages[has_choice], hyperparams, seed)
            agent = Classifier(model, layers, done + 1)
            agent.save(run.model_path)
            checkpoints.note((done + 1) * count)
            bar.update()
