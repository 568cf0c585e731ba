"""Offline RL: d3rlpy clones the optimal policy from a Minari data set of its episodes.

`--steps` counts gradient steps.
"""

import os
import tempfile

import d3rlpy
import gymnasium as gym
import minari
import numpy as np
import torch
from common import ENV_ID, check, options, play

import swapgym

DATASET_ID = "swapgym/station-optimal-v0"


def train(dataset: minari.MinariDataset, steps: int) -> tuple[d3rlpy.algos.DiscreteBC, gym.Env]:
    buffer, env = d3rlpy.datasets.get_minari(DATASET_ID)
    # A Minari episode has one more observation than actions. d3rlpy 2.8.1 joins the episodes as if it had
    # not, so that the observations of episode k are k steps behind its actions. This puts them back.
    for loaded, stored in zip(buffer.episodes, dataset, strict=True):
        loaded.observations[:] = stored.observations[:-1]

    learner = d3rlpy.algos.DiscreteBCConfig(
        batch_size=256, observation_scaler=d3rlpy.preprocessing.StandardObservationScaler(), beta=0.0
    ).create(device="cpu:0")
    no_files = d3rlpy.logging.NoopAdapterFactory()
    learner.fit(buffer, steps, n_steps_per_epoch=steps, logger_adapter=no_files, show_progress=False)
    return learner, env


def main() -> None:
    args = options(__doc__, steps=2_000)
    torch.set_num_threads(1)
    d3rlpy.seed(0)
    env = gym.make(ENV_ID)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MINARI_DATASETS_PATH"] = folder  # leave this out to keep the data set
        # Its seeds are apart from those of the score, so that the learner has not seen those episodes.
        dataset = swapgym.export_minari(swapgym.solve(env), env, DATASET_ID, episodes=200, seed=1_000_000)
        learner, recovered = train(dataset, args.steps)

        report = swapgym.evaluate(swapgym.batched(learner.predict), env, episodes=args.episodes, seed=0)
        print(report)
        from_gap = report.expected_return  # has far less noise
        scores = minari.get_normalized_score(dataset, np.array([report.mean_return, from_gap]))
        print(
            f"Minari's normalised score: {scores[0]:.3f} from the mean return, {scores[1]:.3f} from the gap"
        )

    def policy(obs: np.ndarray) -> int:
        return learner.predict(obs[None])[0]

    if args.check:
        check(report, lambda seed: play(policy, recovered, seed))


if __name__ == "__main__":
    main()
