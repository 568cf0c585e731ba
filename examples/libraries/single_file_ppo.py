"""PPO written out in one file, in the manner of CleanRL, on Gymnasium's vector env and wrappers."""

import math

import gymnasium as gym
import numpy as np
import torch
from common import ENV_ID, check, options, play
from gymnasium.wrappers.vector import NormalizeObservation, NormalizeReward
from torch import nn
from torch.distributions import Categorical

import swapgym
from swapgym.wrappers import expected_reward, shape_reward

ENVS, HOURS = 256, 32  # of each rollout
EPOCHS, MINIBATCH = 3, 1024
LEARNING_RATE, GAMMA, LAMBDA, CLIP, ENTROPY = 3e-3, 0.98, 0.88, 0.5, 0.01


def network(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    )


def tensor(array: np.ndarray) -> torch.Tensor:
    return torch.as_tensor(array, dtype=torch.float32)


def train(envs: gym.vector.VectorEnv, steps: int) -> nn.Module:
    size = envs.single_observation_space.shape[0]
    actor, critic = network(size, envs.single_action_space.n), network(size, 1)
    parameters = [*actor.parameters(), *critic.parameters()]
    optimizer = torch.optim.Adam(parameters, LEARNING_RATE)
    rollouts = math.ceil(steps / (ENVS * HOURS))
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, rollouts)

    # Row t + 1 of `seen` and `ended` is what step t gave.
    seen, ended = torch.zeros(HOURS + 1, ENVS, size), torch.zeros(HOURS + 1, ENVS, dtype=torch.bool)
    actions, rewards = torch.zeros(HOURS, ENVS, dtype=torch.long), torch.zeros(HOURS, ENVS)
    seen[-1] = tensor(envs.reset(seed=1_000)[0])
    for _ in range(rollouts):
        seen[0], ended[0] = seen[-1], ended[-1]
        with torch.no_grad():
            for t in range(HOURS):
                actions[t] = Categorical(logits=actor(seen[t])).sample()
                obs, reward, terminated, _, _ = envs.step(actions[t].numpy())  # the station never truncates
                seen[t + 1], rewards[t], ended[t + 1] = tensor(obs), tensor(reward), torch.tensor(terminated)
            old_log_probs = Categorical(logits=actor(seen[:-1])).log_prob(actions)
            values, advantages = critic(seen)[..., 0], torch.zeros(HOURS + 1, ENVS)
            for t in reversed(range(HOURS)):
                future = (values[t + 1] + LAMBDA * advantages[t + 1]) * ~ended[t + 1]
                advantages[t] = rewards[t] + GAMMA * future - values[t]

        # The step after an episode's end only resets the env and ignores the action, so it teaches nothing.
        real = torch.nonzero(~ended[:-1])
        for _ in range(EPOCHS):
            for rows in real[torch.randperm(len(real))].split(MINIBATCH):
                at = rows.unbind(1)
                choice = Categorical(logits=actor(seen[at]))
                ratio = (choice.log_prob(actions[at]) - old_log_probs[at]).exp()
                gain = (advantages[at] - advantages[at].mean()) / (advantages[at].std() + 1e-8)
                objective = torch.min(ratio * gain, ratio.clamp(1 - CLIP, 1 + CLIP) * gain)
                error = critic(seen[at])[:, 0] - (values[at] + advantages[at])
                optimizer.zero_grad()
                (0.5 * error**2 - objective - ENTROPY * choice.entropy()).mean().backward()
                nn.utils.clip_grad_norm_(parameters, 5.0)
                optimizer.step()
        schedule.step()
    return actor


def main() -> None:
    args = options(__doc__, steps=1_000_000)
    torch.set_num_threads(1)
    torch.manual_seed(0)
    normalised = NormalizeObservation(shape_reward(expected_reward(gym.make_vec(ENV_ID, ENVS))))
    envs = NormalizeReward(normalised, gamma=GAMMA)
    actor = train(envs, args.steps)

    @swapgym.batched
    @torch.no_grad()
    def policy(obs: np.ndarray) -> np.ndarray:
        return actor(tensor(obs)).argmax(-1).numpy()

    # The training env holds the statistics that the actor expects, so it is the one to pass.
    report = swapgym.evaluate(policy, envs, episodes=args.episodes, seed=0)
    print(report)
    if args.check:
        env = gym.wrappers.NormalizeObservation(gym.make(ENV_ID))
        env.obs_rms, env.update_running_mean = normalised.obs_rms, False
        check(report, lambda seed: play(policy, env, seed))


if __name__ == "__main__":
    main()
