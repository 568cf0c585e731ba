"""Approximate policy iteration by rollouts, in the manner of Deep Controlled Learning (Temizoz et al.).

Each round labels the states that the policy visits with how much each action gains when the policy follows
it, and fits a network to choose the best. The first policy is the best baseline.
"""

import time
from itertools import pairwise

import numpy as np
import torch

from ...agents.classifier import Classifier, inputs
from ...agents.dp.generic_backup import backup_class
from ...agents.rules import TUNING_SEED
from ...agents.storage import load
from ...envs.core.model import Model
from ...envs.errors import TooLargeError
from ...envs.utils import fields
from ...envs.utils.progress import progress_bar
from ...evaluation.scoring import evaluate
from .deep_rollout import best_baseline
from .recipes import Recipe
from .rollout_labels import label_states
from .runs import Run

MAX_TABLE, MAX_LABELS = 50_000_000, 200_000_000
BATCH, LEARNING_RATE = 512, 4e-3


def check(model: Model, algorithm: str, recipe: Recipe) -> None:
    fields.number("temperature", recipe["temperature"], 1e-9)
    fields.number("exploration", recipe["exploration"], 0, 1)
    backup_class(model)
    actions = np.exp(np.log(model.choices).sum().clip(max=99))
    if model.state_count() * model.hours > MAX_TABLE or actions * recipe["steps"] > MAX_LABELS:
        raise TooLargeError(
            f"the rollout learner writes its policy out for every state, and tries every action. This "
            f"{model.env_id} is past its limits of {MAX_TABLE:,} states and {MAX_LABELS:,} labels; use ppo"
        )


def _fit(
    layers: list[np.ndarray], features: np.ndarray, gains: np.ndarray, recipe: Recipe, seed: int
) -> list[np.ndarray]:
    """First match soft labels, and then lower the expected loss, in which the labels' noise averages out."""
    generator = torch.Generator().manual_seed(seed)
    x, losses = (
        torch.from_numpy(features),
        torch.from_numpy((gains.max(axis=1, keepdims=True) - gains) / recipe["temperature"]).float(),
    )
    targets, barred = torch.softmax(-losses, dim=1), torch.where(losses.isinf(), -1e4, 0.0)
    losses = losses.nan_to_num(posinf=0.0)
    weights = [torch.tensor(part, requires_grad=True) for layer in layers for part in (layer[:-1], layer[-1])]
    optimiser = torch.optim.Adam(weights, LEARNING_RATE, fused=True)
    for update in range(recipe["updates"]):
        done = update / recipe["updates"]
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(20 * done + 0.01, 1 - done)
        rows = torch.randint(len(x), (BATCH,), generator=generator)
        values = x[rows]
        for depth in range(len(layers)):
            values = torch.addmm(
                weights[2 * depth + 1], values.relu() if depth else values, weights[2 * depth]
            )
        log_chances = torch.log_softmax(values + barred[rows], dim=1)
        loss = (
            0.2 * done * log_chances.exp() * losses[rows] - (1 - 0.9 * done) * targets[rows] * log_chances
        ).sum() / BATCH
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights, 2.0)
        optimiser.step()
    return [torch.vstack(weights[i : i + 2]).detach().numpy() for i in range(0, len(weights), 2)]


def _random_layers(widths: list[int], seed: int) -> list[np.ndarray]:
    generator = np.random.default_rng(seed)
    return [
        generator.normal(0, (1 / size) ** 0.5, (size + 1, out)).astype(np.float32)
        for size, out in pairwise(widths)
    ]


def learn(run: Run) -> None:
    model, recipe = run.model, run.recipe
    backup, count = backup_class(model)(model), max(recipe["steps"] // recipe["rounds"], 1)
    agent = load(run.model_path, model) if run.model_path.exists() else best_baseline(model)
    first, earlier = (
        agent.rounds if isinstance(agent, Classifier) else 0,
        list[tuple[np.ndarray, np.ndarray]](),
    )
    with progress_bar("Training rollout", recipe["rounds"], "round") as bar:
        bar.update(first)
        for done in range(first, recipe["rounds"]):
            start, seed = time.perf_counter(), 5 * TUNING_SEED + (run.seed << 32) + done * (count + 1)
            # Late policies differ little, so the last round's labels still serve, and halve the noise.
            earlier = [*(earlier[-1:] if done > 1 else []), label_states(agent, backup, count, recipe, seed)]
            states, gains = map(np.concatenate, zip(*earlier, strict=True))
            matters = np.isfinite(gains).sum(axis=1) > 1
            matters[0] = True
            features = inputs(model, states[matters])
            layers = (
                agent.layers
                if isinstance(agent, Classifier)
                else _random_layers([features.shape[1], *recipe["layers"], gains.shape[1]], seed)
            )
            agent = Classifier(model, _fit(layers, features, gains[matters], recipe, seed), done + 1)
            report = evaluate(agent, model, 200, TUNING_SEED, check=False, progress=False)
            agent.save(run.model_path)
            run.note((done + 1) * count, report, time.perf_counter() - start)
            bar.set_postfix_str(f"gap {report.gap:.2%}", refresh=False)
            bar.update()
