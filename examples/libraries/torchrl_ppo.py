"""TorchRL's PPO, through its Gymnasium adapters, its collector and its loss module."""

import math

import gymnasium as gym
import numpy as np
import torch
from common import ENV_ID, check, options
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import (
    ExplorationType,
    GymEnv,
    GymWrapper,
    ObservationNorm,
    TransformedEnv,
    set_exploration_type,
)
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import swapgym
from swapgym.wrappers import expected_reward, shape_reward

ENVS, ROLLOUT = 64, 2048


def train(steps: int) -> tuple[ProbabilisticActor, ObservationNorm]:
    # TorchRL refuses the default way to reset a vector env, and fails on any wrapper around one.
    # So it does the resets itself, and the wrappers go around each env inside.
    no_resets = {"autoreset_mode": gym.vector.AutoresetMode.DISABLED}
    vector = gym.make_vec(ENV_ID, ENVS, "sync", no_resets, wrappers=[expected_reward, shape_reward])
    normalise = ObservationNorm(in_keys=["observation"], standard_normal=True, eps=1e-2)
    envs = TransformedEnv(GymWrapper(vector, categorical_action_encoding=True), normalise)
    envs.set_seed(1_000)
    normalise.init_stats(168 * ENVS, reduce_dim=(0, 1), cat_dim=1)  # from a week of random actions
    size, choices = vector.single_observation_space.shape[0], int(vector.single_action_space.n)
    actor = ProbabilisticActor(
        TensorDictModule(MLP(size, choices, num_cells=[64, 64]), ["observation"], ["logits"]),
        in_keys=["logits"],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic = ValueOperator(MLP(size, 1, num_cells=[64, 64]), ["observation"])
    advantage = GAE(gamma=0.98, lmbda=0.88, value_network=critic)
    loss = ClipPPOLoss(actor, critic, clip_epsilon=0.3, entropy_coeff=0.01, normalize_advantage=True)
    optimizer = torch.optim.Adam(loss.parameters(), 3e-3)
    rollouts = math.ceil(steps / ROLLOUT)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, rollouts)

    collector = Collector(
        envs,
        actor,
        frames_per_batch=ROLLOUT,
        total_frames=rollouts * ROLLOUT,
        auto_register_policy_transforms=False,
    )
    for rollout in collector:
        with torch.no_grad():
            samples = advantage(rollout).reshape(-1)
        for _ in range(4):
            for rows in torch.randperm(ROLLOUT).split(512):
                parts = loss(samples[rows])
                optimizer.zero_grad()
                (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
                torch.nn.utils.clip_grad_norm_(loss.parameters(), 5.0)
                optimizer.step()
        schedule.step()
    collector.shutdown()
    return actor, normalise.clone()


def main() -> None:
    args = options(__doc__, steps=200_000)
    torch.set_num_threads(1)
    torch.manual_seed(0)
    actor, normalise = train(args.steps)

    # evaluate takes a Gymnasium env and not TorchRL's, so the function applies the transform itself.
    @swapgym.batched
    def policy(obs: np.ndarray) -> torch.Tensor:
        return actor(normalise(TensorDict(observation=torch.tensor(obs), batch_size=len(obs))))["action"]

    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        report = swapgym.evaluate(policy, gym.make(ENV_ID), episodes=args.episodes, seed=0)
        print(report)
        if args.check:
            env = TransformedEnv(GymEnv(ENV_ID, categorical_action_encoding=True), normalise)

            def episode_return(seed: int) -> float:
                start = env.reset(seed=seed)  # after set_seed, a rollout would play the seed's second episode
                episode = env.rollout(1_000, actor, auto_reset=False, tensordict=start)
                return episode["next", "reward"].double().sum().item()

            check(report, episode_return)


if __name__ == "__main__":
    main()
