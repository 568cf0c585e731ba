"""Actor-critic in JAX, whose `lax.scan` steps a task's vector env through an ordered `io_callback`."""

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
from common import check, options, play
from jax.example_libraries import optimizers, stax
from jax.experimental import io_callback

import swapgym

ENVS, ROLLOUT, GAMMA, LAMBDA, ENTROPY_BONUS = 64, 8, 0.97, 0.9, 0.02


def train(task: swapgym.Task, learning_rate: float = 5e-3):
    envs = task.vector_env(ENVS, "same-step")  # so that every call is a step
    obs, _ = envs.reset(seed=task.seed)
    shapes = (obs, np.zeros(ENVS, np.float32), np.zeros(ENVS, bool))

    def env_step(actions: np.ndarray) -> tuple[np.ndarray, ...]:
        obs, reward, terminated, _, _ = envs.step(np.asarray(actions))
        return obs, (reward / 30).astype(np.float32), terminated

    def mlp(outputs: int):
        return stax.serial(*[stax.Dense(64), stax.Tanh] * 2, stax.Dense(outputs))

    stretch = stax.elementwise(lambda obs: 3 * obs)  # most entries span little of [-1, 1]
    heads = stax.parallel(mlp(int(envs.single_action_space.n)), mlp(1))  # the logits, and the value
    init, network = stax.serial(stretch, stax.FanOut(2), heads, stax.FanInConcat())
    updates, key = task.budget // (ENVS * ROLLOUT), jax.random.key(task.seed)
    start, adam, params_of = optimizers.adam(lambda update: learning_rate * (1 - update / updates))

    def loss(params, seen, actions, rewards, ended, last_obs):
        out = network(params, seen)
        log_probs, values = jax.nn.log_softmax(out[..., :-1]), out[..., -1]
        ahead = jnp.concatenate([values[1:], network(params, last_obs)[None, :, -1]])
        deltas = jax.lax.stop_gradient(rewards + GAMMA * ~ended * ahead - values)

        def gae(later, step):
            advantage = step[0] + GAMMA * LAMBDA * ~step[1] * later
            return advantage, advantage

        advantages = jax.lax.scan(gae, jnp.zeros(ENVS), (deltas, ended), reverse=True)[1]
        log_prob = jnp.take_along_axis(log_probs, actions[..., None], -1)[..., 0]
        normalised = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        value_error = values - jax.lax.stop_gradient(values) - advantages
        entropy = -(jnp.exp(log_probs) * log_probs).sum(-1)
        return (-log_prob * normalised + value_error**2 - ENTROPY_BONUS * entropy).mean()

    @jax.jit
    def iteration(update, state, obs):
        def act(obs, key):
            actions = jax.random.categorical(key, network(params_of(state), obs)[:, :-1])
            next_obs, rewards, ended = io_callback(env_step, shapes, actions, ordered=True)
            return next_obs, (obs, actions, rewards, ended)

        obs, rollout = jax.lax.scan(act, obs, jax.random.split(jax.random.fold_in(key, update), ROLLOUT))
        return adam(update, jax.grad(loss)(params_of(state), *rollout, obs), state), obs

    def greedy(params):
        return swapgym.batched(lambda obs: np.asarray(network(params, obs)[:, :-1].argmax(-1)))

    state = start(init(key, obs.shape)[1])
    for update in range(updates):
        state, obs = jax.block_until_ready(
            iteration(update, state, obs)
        )  # or `due` would run ahead of the steps
        if task.due:
            task.report(greedy(params_of(state)))
    return greedy(params_of(state))


if __name__ == "__main__":
    args = options(__doc__, 1_000_000)
    task = swapgym.Task("everyday", budget=args.steps)
    print(report := task.score(policy := task.trained(train)))
    print(f"{task.steps:,} steps, {task.access}")
    if args.check:
        env = gym.make("SwapStation-v0")
        check(report, lambda seed: play(lambda obs: policy(obs[None])[0], env, seed), args.episodes)
