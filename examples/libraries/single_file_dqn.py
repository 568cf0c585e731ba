"""Double DQN in one file, under the benchmark's protocol.

As a script it trains on the task `everyday`. A suite takes it as `--train single_file_dqn.py:train`.
"""

import copy
from collections.abc import Callable

import gymnasium as gym
import numpy as np
import torch
from common import check, options, play

import swapgym
from swapgym.wrappers import flat_actions

ENVS, BATCH, WARM_UP_STEPS, TARGET_RATE = 64, 256, 5_000, 0.03


def train(
    task: swapgym.Task,
    learning_rate: float = 2e-3,
    gamma: float = 0.97,
    log: Callable[[str, float, int], object] = lambda name, value, steps: None,
):
    torch.manual_seed(task.seed)
    torch.set_num_threads(1)
    rng, envs = np.random.default_rng(task.seed), flat_actions(task.vector_env(ENVS))
    (size,), actions = envs.single_observation_space.shape, int(envs.single_action_space.n)
    widths = [(size, 64), (64, 64), (64, actions)]
    network = torch.nn.Sequential(*[m for w in widths for m in (torch.nn.Linear(*w), torch.nn.ReLU())][:-1])
    target, optimizer = copy.deepcopy(network), torch.optim.Adam(network.parameters(), fused=True)
    replay, stored = torch.zeros(task.budget, 2 * size + 3), 0  # obs, next obs, action, reward, terminated
    mean, std, reward_scale = torch.zeros(size), torch.ones(size), None

    @swapgym.batched
    def policy(obs: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return network((torch.as_tensor(obs) - mean) / std).argmax(-1).numpy()

    obs, _ = envs.reset(seed=task.seed)
    resetting = np.zeros(ENVS, bool)
    while task.remaining >= ENVS:
        progress = task.steps / task.budget
        explores = rng.random(ENVS) < max(1 - 5 * progress, 0.02)
        action = np.where(explores, rng.integers(actions, size=ENVS), policy(obs))
        next_obs, reward, terminated, _, _ = envs.step(action)
        rows = np.column_stack([obs, next_obs, action, reward, terminated])[~resetting]  # a reset is no step
        replay[stored : stored + len(rows)] = torch.as_tensor(rows)
        obs, resetting, stored = next_obs, terminated, stored + len(rows)
        if stored >= WARM_UP_STEPS:
            if reward_scale is None:
                seen = replay[:stored]
                mean[:], std[:] = seen[:, :size].mean(0), seen[:, :size].std(0).clamp(min=0.2)
                reward_scale = 0.2 / seen[:, -2].std()
            before, after, taken, earned, ended = replay[rng.integers(stored, size=BATCH)].split(
                [size, size, 1, 1, 1], dim=1
            )
            with torch.no_grad():
                after = (after - mean) / std
                ahead = target(after).gather(1, network(after).argmax(1, keepdim=True))
            q = network((before - mean) / std).gather(1, taken.long())
            loss = torch.nn.functional.mse_loss(q, reward_scale * earned + gamma * (1 - ended) * ahead)
            optimizer.param_groups[0]["lr"] = learning_rate * (1 - progress)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            for slow, fast in zip(target.parameters(), network.parameters(), strict=True):
                slow.data.lerp_(fast.data, TARGET_RATE)
            log("train/loss", loss.item(), task.steps)
        if task.due:
            log("swapgym/gap", task.report((policy, envs)).gap, task.steps)
    return policy, envs  # the policy's actions are flat, so it comes with its env


def score(task: swapgym.Task, args, **hyperparameters) -> None:
    """Train and score, and with --check play the first episodes again in a plain loop."""
    policy, envs = task.trained(train, **hyperparameters)
    print(report := task.score((policy, envs)))
    print(f"{task.steps:,} steps, {task.access}")
    if args.check:
        env = gym.make("SwapStation-v0")
        check(report, lambda seed: play(lambda obs: policy(obs[None])[0], env, seed), args.episodes)


if __name__ == "__main__":
    args = options(__doc__, 500_000)
    score(swapgym.Task("everyday", budget=args.steps), args)
