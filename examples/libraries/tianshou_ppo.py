"""Tianshou's PPO, with its collector, its trainer and its normaliser of observations."""

import gymnasium as gym
import numpy as np
import torch
from common import ENV_ID, check, options
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory, LRSchedulerFactoryLinear
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, VectorEnvNormObs
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

import swapgym
from swapgym.wrappers import expected_reward, shape_reward

ENVS, ROLLOUT = 32, 1024


def train(env: gym.Env, envs: VectorEnvNormObs, steps: int) -> DiscreteActorPolicy:
    def body() -> Net:
        return Net(state_shape=env.observation_space.shape, hidden_sizes=[64, 64], activation=torch.nn.Tanh)

    actor = DiscreteActor(preprocess_net=body(), action_shape=int(env.action_space.n), softmax_output=False)
    policy = DiscreteActorPolicy(actor=actor, action_space=env.action_space, deterministic_eval=True)
    length = {"max_epochs": 1, "epoch_num_steps": steps, "collection_step_num_env_steps": ROLLOUT}
    algorithm = PPO(
        policy=policy,
        critic=DiscreteCritic(preprocess_net=body()),
        optim=AdamOptimizerFactory(lr=3e-3).with_lr_scheduler_factory(LRSchedulerFactoryLinear(**length)),
        gamma=0.98,
        gae_lambda=0.88,
        eps_clip=0.3,
        max_grad_norm=5,
        return_scaling=True,
    )
    collector = Collector(algorithm, envs, VectorReplayBuffer(ROLLOUT, ENVS))
    algorithm.run_training(
        OnPolicyTrainerParams(
            training_collector=collector,
            batch_size=256,
            update_step_num_repetitions=4,
            show_progress=False,
            verbose=False,
            **length,
        )
    )
    return policy.eval()


def main() -> None:
    args = options(__doc__, steps=60_000)
    torch.set_num_threads(1)
    torch.manual_seed(0)
    np.random.seed(0)
    envs = VectorEnvNormObs(DummyVectorEnv([lambda: shape_reward(expected_reward(gym.make(ENV_ID)))] * ENVS))
    envs.seed(1_000)
    env = gym.make(ENV_ID)
    policy = train(env, envs, args.steps)

    # evaluate takes a Gymnasium env and not Tianshou's, so the function applies the statistics itself.
    statistics = envs.get_obs_rms()
    report = swapgym.evaluate(
        lambda obs: policy.compute_action(statistics.norm(obs)), env, episodes=args.episodes, seed=0
    )
    print(report)
    if args.check:
        test_envs = VectorEnvNormObs(DummyVectorEnv([lambda: gym.make(ENV_ID)]), update_obs_rms=False)
        test_envs.set_obs_rms(statistics)
        collector = Collector(policy, test_envs)

        def episode_return(seed: int) -> float:
            collector.reset(gym_reset_kwargs={"seed": seed})
            return collector.collect(n_episode=1).returns[0]

        check(report, episode_return)


if __name__ == "__main__":
    main()
