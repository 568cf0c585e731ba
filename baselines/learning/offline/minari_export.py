"""Exporting a policy's episodes as a Minari data set, for offline RL."""

import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium as gym
import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.dp.optimal import Optimum
from swapgym.agents.policies.random_agent import RandomAgent
from swapgym.agents.solving import optimum_of
from swapgym.envs.core.episode_length import hour_weights
from swapgym.envs.core.fingerprint import is_built_in
from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError, TooLargeError
from swapgym.envs.utils import validators
from swapgym.envs.utils.extras import require
from swapgym.envs.utils.progress import progress_bar
from swapgym.evaluation.best_known_policy import best_known
from swapgym.evaluation.evaluate import with_runnable_policy
from swapgym.evaluation.exact import expected_sum
from swapgym.evaluation.monte_carlo import EpisodeBatch
from swapgym.evaluation.runnable_policies import RunnablePolicy
from swapgym.evaluation.sb3_models import seeded_torch
from swapgym.evaluation.user_policy import PolicyLike
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of

from .episodes import Episodes, record_episodes

if TYPE_CHECKING:
    from minari import MinariDataset
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

_AT_ONCE = 500  # episodes in memory
_REFERENCE_EPISODES = 1000
_PROBABILITY = "action_probability"

Batches = Iterable[tuple[range, Episodes]]  # each with its seeds


def _episode_buffers(seeds: range, episodes: Episodes) -> Iterator["EpisodeBuffer"]:
    """One Minari buffer for each episode. Entry 0 of `infos` is that of the reset, which has no action."""
    from minari.data_collector import EpisodeBuffer

    for i, length in enumerate(episodes.running.sum(axis=1)):
        infos = {"executed_action": np.insert(episodes.executed_actions[i, :length], 0, -1, axis=0)}
        if episodes.action_probabilities is not None:
            infos[_PROBABILITY] = np.append(np.nan, episodes.action_probabilities[i, :length])
        yield EpisodeBuffer(
            seed=seeds[i],
            observations=episodes.observations[i, : length + 1],
            actions=episodes.actions[i, :length],
            rewards=episodes.rewards[i, :length].tolist(),
            terminations=episodes.terminated[i, :length].tolist(),
            truncations=[False] * (length - 1) + [not episodes.terminated[i, length - 1]],
            infos=infos,
        )


def _reference_scores(model: Model) -> dict[str, object]:
    """The metadata for Minari's normalised score, (return - ref_min_score) / (ref_max_score - ref_min_score).

    The two scores are the mean undiscounted returns of random actions and of the best policy in reach.
    """
    best: Agent
    try:
        name, best = "the optimum", optimum_of(model)
    except TooLargeError:
        name, best = best_known(model)

    hours, sampled = len(hour_weights(model).returns), []

    def mean_return(agent: Agent, label: str) -> float:
        if model.horizon and isinstance(agent, Optimum):
            return agent.value
        with suppress(TooLargeError):
            return expected_sum(agent, hours)
        sampled.append(label)
        with progress_bar("Finding reference scores", _REFERENCE_EPISODES * hours, "step") as bar:
            batch = EpisodeBatch(agent, model, range(_REFERENCE_EPISODES), bar)
            return float(sum(hour.rewards[hour.running].sum() for hour in batch)) / _REFERENCE_EPISODES

    low, high = mean_return(RandomAgent(model), "random actions"), mean_return(best, name)
    note = f"The score of {' and of '.join(sampled)} is sampled." if sampled else "Both scores are exact."
    return {
        "ref_min_score": low,
        "ref_max_score": high,
        "num_episodes_average_score": _REFERENCE_EPISODES if sampled else 0,
        "description": f"A normalised score is 0 for random actions and 1 for {name}. {note}",
    }


def _write_episodes(batches: Batches, model: Model, folder: Path) -> "MinariStorage":
    """Write the batches to a new Minari storage in `folder`. All episodes have probabilities, or none has."""
    import h5py
    from minari.dataset.minari_storage import MinariStorage

    hours, spec = len(hour_weights(model).returns), None
    if is_built_in(model):  # d3rlpy needs a time limit, and this one cuts no exported episode
        spec = gym.make(model.env_id, max_episode_steps=hours, **model.config.as_dict()).spec
    else:
        warnings.warn("this model is changed, so Minari will not be able to recover its env", stacklevel=4)
    storage = MinariStorage.new(folder, model.observation_space(), model.action_space(), spec)
    has_probabilities = set()
    for seeds, episodes in batches:
        storage.update_episodes(_episode_buffers(seeds, episodes))
        has_probabilities.add(episodes.action_probabilities is not None)
    if len(has_probabilities) > 1:
        with h5py.File(folder / "main_data.hdf5", "a") as file:
            for episode in file.values():
                episode["infos"].pop(_PROBABILITY, None)
    return storage


def write_minari(
    batches: Batches, model: Model, dataset_id: str, metadata: Mapping[str, object] = {}
) -> "MinariDataset":
    """Write a data set to Minari's local folder, whole or not at all. An id that is taken is refused."""
    require("datasets", "minari", "h5py")
    import minari
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.namespace import create_namespace, list_local_namespaces
    from minari.storage import get_dataset_path

    try:
        namespace = parse_dataset_id(dataset_id)[0]
    except (ValueError, TypeError):
        raise SwapGymError(f"a data set's id looks like swapgym/optimal-v0, not {dataset_id!r}") from None
    if (path := get_dataset_path(dataset_id)).exists():
        raise SwapGymError(f"the data set {dataset_id} exists already, in {path}")
    # Half a data set would pass for a whole one, so it grows in a folder that Minari does not list.
    with tempfile.TemporaryDirectory(".part", ".", get_dataset_path()) as hidden:
        draft = Path(hidden, "set", "data")
        draft.parent.mkdir()
        storage = _write_episodes(batches, model, draft)
        header = {"dataset_id": dataset_id, "minari_version": version("minari"), "requirements": ["swapgym"]}
        storage.update_metadata({**header, **_reference_scores(model), **metadata})
        if namespace and namespace not in list_local_namespaces():
            create_namespace(namespace)
        draft.parent.rename(path)
    return minari.load_dataset(dataset_id)


def export_minari(
    policy: PolicyLike,
    env: EnvLike,
    dataset_id: str,
    episodes: int = 100,
    seed: int = 0,
    *,
    deterministic: bool = True,
) -> "MinariDataset":
    """Write episodes of `policy` to Minari's local folder, and return the `MinariDataset`.

    The policy runs as in `evaluate`, and episode `i` uses the seed `seed + i`. The recorded observations,
    actions and rewards are those of the unwrapped env. A `dataset_id` that already exists is refused.
    `minari.get_normalized_score` gives 0 for random actions and 1 for the optimum.

    `actions` holds the actions that the policy chose, and `infos["executed_action"][1:]` holds them after
    clipping. `infos["action_probability"][1:]` holds the probabilities of the chosen actions. The
    probabilities are left out if the policy has memory, or samples without exposing its distribution.

    Examples:
        >>> import os, tempfile
        >>> from unittest.mock import patch
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, MINARI_DATASETS_PATH=folder):
        ...     dataset = swapgym.export_minari(swapgym.solve(env), env, "swapgym/optimal-v0", episodes=5)
        ...     print(dataset.total_episodes, dataset.total_steps)
        5 120
    """
    model = model_of(env)
    episodes, seed = validators.as_int("episodes", episodes, 1), validators.as_int("seed", seed, high=2**62)

    def batches(runnable: RunnablePolicy) -> Batches:
        with progress_bar("Exporting", episodes * len(hour_weights(model).returns), "step") as bar:
            for first in range(0, episodes, _AT_ONCE):
                seeds = range(seed + first, seed + min(first + _AT_ONCE, episodes))
                yield seeds, record_episodes(runnable, model, seeds, bar)

    with seeded_torch(seed):
        return with_runnable_policy(
            lambda runnable: write_minari(batches(runnable), model, dataset_id),
            policy,
            env,
            deterministic,
            seed,
        )
