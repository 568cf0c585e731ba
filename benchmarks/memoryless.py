"""The best memoryless policy that policy iteration finds for the task `memory` of `core-v3`.

A memoryless policy sees o = (hour, price level, last action, last arrivals). With d_t the distribution of
states under the current policy, each backward sweep sets

    policy_t(a | o) proportional to exp(E[Q_t(s, a) | o] / temperature),  where s ~ d_t given o

The temperature is annealed to 0, to avoid poor local optima. Nothing is sampled, so the scores are exact.
The result is then scored once more as any policy is, through the task's env.
"""

import numba
import numpy as np
from scipy import sparse

import swapgym
from swapgym.envs.core.stepping import transition
from swapgym.envs.station.dynamics import CHARGING, STOCK
from swapgym.wrappers.last_step import last_step_scale

TEMPERATURES = [*np.geomspace(3, 0.003, 36), 0, 0, 0, 0]


def tabulate(model):
    """An hour's states, the (states, actions, arrivals) next states, and the two parts of the reward."""
    grid = np.indices((model.high - model.low + 1)[STOCK:]).reshape(len(model.start) - STOCK, -1).T
    states = np.column_stack([np.zeros((len(grid), STOCK), int), grid + model.low[STOCK:]])
    states = states[model.describe(states)["max_starts"] >= 0]
    index = {tuple(state[STOCK:]): i for i, state in enumerate(states)}
    shape = (len(states), model.choices[0], model.arrival_pmf.shape[2])
    after, energy, service = np.zeros(shape, int), np.zeros(shape[:2]), np.zeros(shape)
    price = model.level_prices()
    for i, action in np.ndindex(shape[:2]):
        feasible = model.clip(states[i], [[action]])[0]
        for arrivals in range(shape[2]):
            state = states[i].copy()
            reward, parts, *_ = step(
                model.step_spec, model.step_params, state, feasible, np.array([arrivals])
            )
            after[i, action, arrivals], service[i, action, arrivals] = (
                index[tuple(state[STOCK:])],
                reward - parts[0],
            )
        energy[i, action] = parts[0] / price[0, 0]
    return states, after, energy, service


@numba.njit
def step(spec, params, state, action, arrivals):
    return transition(spec, params, state, action, arrivals)


def best_memoryless(model):
    """The (hours, levels, last action, last arrivals) table of actions, and its expected return."""
    states, after, energy, service = tabulate(model)
    (count, actions, outcomes), hours, levels = after.shape, model.hours, model.levels
    pmf, price, last_action = model.arrival_pmf[:, 0], model.level_prices(), states[:, CHARGING]
    by_last_action = np.eye(model.high[CHARGING] + 1)[last_action]
    targets = (after * outcomes + np.arange(outcomes)).ravel()  # rows of (next state, its last arrivals)
    sources = np.repeat(np.arange(count * actions), outcomes)
    moves = sparse.csr_array((np.ones(len(targets)), (sources, targets)), (count * actions, count * outcomes))
    policy = np.full((hours, by_last_action.shape[1], outcomes, levels, actions), 1 / actions)
    start = int((states[:, STOCK:] == model.start[STOCK:]).all(axis=1).argmax())
    for temperature in TEMPERATURES:
        occupancy = np.zeros((hours + 1, count, outcomes, levels))
        occupancy[0, start, 0] = 1 / levels
        for hour in range(hours):
            taken = np.einsum("snl,snla->sal", occupancy[hour], policy[hour][last_action])
            reached = (moves.T @ taken.reshape(-1, levels)).reshape(count, outcomes, levels)
            occupancy[hour + 1] = reached * pmf[hour][:, None] @ model.chain
        values = np.broadcast_to(model.end_values(states)[:, None, None], occupancy.shape[1:])
        for hour in reversed(range(hours)):
            ahead = (values @ model.chain.T * pmf[hour][:, None]).reshape(-1, levels)
            q = (moves @ ahead).reshape(count, actions, levels) + (service @ pmf[hour])[..., None]
            q += energy[..., None] * price[hour]
            weights = occupancy[hour] + 1e-14
            weights /= np.einsum("sc,snl->cnl", by_last_action, weights, optimize=True)[last_action]
            groups = [last_action == value for value in range(by_last_action.shape[1])]
            expected = np.array(
                [(weights[rows].T @ q[rows].transpose(2, 0, 1)).swapaxes(0, 1) for rows in groups]
            )
            odds = np.exp((expected - expected.max(axis=-1, keepdims=True)) / max(temperature, 1e-12))
            policy[hour] = odds / odds.sum(axis=-1, keepdims=True)
            values = np.einsum("snla,sal->snl", policy[hour][last_action], q)
        print(f"temperature {temperature:.3f}: expected return {values[start, 0].mean():.2f}", flush=True)
    return policy.argmax(axis=-1).transpose(0, 3, 1, 2), values[start, 0].mean()


if __name__ == "__main__":
    task = swapgym.Task("memory")
    model = task.env().unwrapped.model
    table, _ = best_memoryless(model)
    scale = np.array([*model.span[:STOCK], *last_step_scale(model)])
    policy = swapgym.batched(lambda obs: table[tuple(np.rint(obs[:, [0, 1, -2, -1]] * scale).astype(int).T)])
    print(task.run(lambda task: policy))
