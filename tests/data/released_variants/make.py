"""Run in this folder with commit a4077ef installed: an agent of format 2 and a run of format 3."""

import gymnasium as gym

import swapgym


def fee(action, reward, settings):
    reward.extra = -settings.fee * action.start


rules = swapgym.Dynamics(base="SwapStation-v0", settings={"fee": 0.5}, rewards=["extra"], after=fee)
env = gym.make(swapgym.register("Fee-v0", rules).id, scenario="tiny")
swapgym.solve(env).save("agent.npz")
swapgym.train(env, "ppo", "run", steps=256)
