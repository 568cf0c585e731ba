"""A policy's episodes as a Minari data set, for offline RL."""

import shutil
import tempfile
import warnings
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium as gym
import numpy as np

from ...agents.base import Agent
from ...agents.dp.optimal import Optimum
from ...agents.random_agent import RandomAgent
from ...agents.solving import optimum_of
from ...envs.core.episodes import hour_weights
from ...envs.core.identity import is_built_in
from ...envs.core.model import Model
from ...envs.core.unwrapping import EnvLike, model_of
from ...envs.errors import SwapGymError, TooLargeError
from ...envs.utils import fields
from ...envs.utils.extras import require
from ...envs.utils.progress import progress_bar
from ...evaluation.actors import Actor
from ...evaluation.exact import expected_sum
from ...evaluation.policies import NotEquivalentError, PolicyLike
from ...evaluation.rivals import best_known
from ...evaluation.routes import Routes, choose_routes
from ...evaluation.sampling import Batch
from ...evaluation.sb3_models import seeded_torch

if TYPE_CHECKING:
    from minari import MinariDataset
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

_AT_ONCE = 500
_REFERENCE_EPISODES = 1000


def _buffers(batch: Batch, model: Model, seeds: range) -> list["EpisodeBuffer"]:
    from minari.data_collector import EpisodeBuffer

    hours = list(batch)
    observations = np.array([model.observe(hours[0].states), *(hour.obs for hour in hours)])
    actions = np.array([hour.actions for hour in hours])
    actions = actions[..., 0] if model.discrete else actions
    rewards, ends = np.array([hour.rewards for hour in hours]), np.array([hour.terminated for hour in hours])
    lengths = np.where(ends.any(axis=0), ends.argmax(axis=0) + 1, len(hours))
    return [
        EpisodeBuffer(
            seed=seeds[i],
            observations=observations[: n + 1, i],
            actions=actions[:n, i],
            rewards=rewards[:n, i].tolist(),
            terminations=ends[:n, i].tolist(),
            truncations=[False] * (n - 1) + [not ends[n - 1, i]],
        )
        for i, n in enumerate(lengths)
    ]


def _reference_scores(model: Model) -> dict[str, object]:
    """Minari's normalised score is 0 at the first and 1 at the second. Both are plain sums of an episode."""
    best: Agent
    try:
        name, best = "the optimum", optimum_of(model)
    except TooLargeError:
        name, best = best_known(model)

    hours, sampled = len(hour_weights(model).returns), []

    def mean_sum(agent: Agent, label: str) -> float:
        if model.horizon and isinstance(agent, Optimum):
            return agent.value
        with suppress(TooLargeError):
            return expected_sum(agent, hours)
        sampled.append(label)
        with progress_bar("Finding reference scores", _REFERENCE_EPISODES * hours, "hour") as bar:
            batch = Batch(agent, model, range(_REFERENCE_EPISODES), bar)
            return float(sum(hour.rewards[hour.running].sum() for hour in batch)) / _REFERENCE_EPISODES

    low, high = mean_sum(RandomAgent(model), "random actions"), mean_sum(best, name)
    how = f"The score of {' and of '.join(sampled)} is sampled." if sampled else "Both scores are exact."
    return {
        "ref_min_score": low,
        "ref_max_score": high,
        "num_episodes_average_score": _REFERENCE_EPISODES if sampled else 0,
        "description": f"A normalised score is 0 for random actions and 1 for {name}. {how}",
    }


def _write(actor: Actor, model: Model, seeds: range, folder: Path) -> "MinariStorage":
    from minari.dataset.minari_storage import MinariStorage

    hours, spec = len(hour_weights(model).returns), None
    if is_built_in(model):  # d3rlpy needs a time limit, and this one cuts no exported episode
        spec = gym.make(model.env_id, max_episode_steps=hours, **model.config.as_dict()).spec
    else:
        warnings.warn("this model is changed, so Minari will not be able to recover its env", stacklevel=4)
    shutil.rmtree(folder, ignore_errors=True)
    storage = MinariStorage.new(folder, model.observation_space(), model.action_space(), spec)
    with progress_bar("Exporting", len(seeds) * hours, "hour") as bar:
        for first in range(0, len(seeds), _AT_ONCE):
            some = seeds[first : first + _AT_ONCE]
            storage.update_episodes(_buffers(Batch(actor, model, some, bar), model, some))
    return storage


def _write_by(routes: Routes, model: Model, seeds: range, folder: Path) -> "MinariStorage":
    if routes.tentative:
        with suppress(NotEquivalentError), routes.tentative as actor:
            return _write(actor, model, seeds, folder)
    with routes.final as actor:
        return _write(actor, model, seeds, folder)


def export_minari(
    policy: PolicyLike,
    env: EnvLike,
    dataset_id: str,
    episodes: int = 100,
    seed: int = 0,
    *,
    deterministic: bool = True,
) -> "MinariDataset":
    """Write episodes of `policy` to Minari's local folder, and return the data set.

    The policy runs on `env` as it does in `evaluate`. Observations, actions and rewards are those of the
    innermost env, whatever its wrappers. An infeasible action is stored as it was asked for, not as it was
    clipped. Episode `i` is that of an env seeded `seed + i`. An id that is taken
    is refused. `minari.get_normalized_score` gives 0 for random actions and 1 for the optimum.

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
    require("datasets", "minari", "h5py")
    import minari
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.namespace import create_namespace, list_local_namespaces
    from minari.storage import get_dataset_path

    model = model_of(env)
    episodes, seed = fields.whole("episodes", episodes, 1), fields.whole("seed", seed, high=2**62)
    try:
        namespace = parse_dataset_id(dataset_id)[0]
    except (ValueError, TypeError):
        raise SwapGymError(f"a data set's id looks like swapgym/optimal-v0, not {dataset_id!r}") from None
    if (path := get_dataset_path(dataset_id)).exists():
        raise SwapGymError(f"the data set {dataset_id} exists already, in {path}")
    # Half a data set would pass for a whole one, so it grows in a folder that Minari does not list.
    with tempfile.TemporaryDirectory(".part", ".", get_dataset_path()) as hidden, seeded_torch(seed):
        draft, seeds = Path(hidden, "set", "data"), range(seed, seed + episodes)
        draft.parent.mkdir()
        storage = _write_by(choose_routes(policy, env, deterministic), model, seeds, draft)
        about = {"dataset_id": dataset_id, "minari_version": version("minari"), "requirements": ["swapgym"]}
        storage.update_metadata({**about, **_reference_scores(model)})
        if namespace and namespace not in list_local_namespaces():
            create_namespace(namespace)
        draft.parent.rename(path)
    return minari.load_dataset(dataset_id)
