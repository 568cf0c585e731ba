"""How often a sampled 95% interval holds the exact figure.

python benchmarks/intervals.py [--seeds 200] [--episodes 100] [--every-scenario]
"""

import argparse
import warnings
from collections.abc import Iterator

import gymnasium as gym
import numpy as np

import swapgym
from swapgym.agents.solving import baseline_makers, naive_rule, optimum_of
from swapgym.envs.core.problem_spec import PROBLEMS, model_class
from swapgym.evaluation.exact import check_exact
from swapgym.evaluation.policies import PolicyLike

Case = tuple[str, gym.Env, PolicyLike]


def failing_when_out_of_stock(agent: swapgym.Agent) -> PolicyLike:
    """It stops charging once the shelf is empty, which is rare, and from which it never recovers."""
    return swapgym.batched(lambda obs: np.where(obs[:, 2] <= 0, 0, agent.predict(obs)[0]))


def station_cases() -> Iterator[Case]:
    for horizon in ({}, {"horizon": None, "discount": 0.999}):
        label = "no horizon" if horizon else "a week"
        env = gym.make("SwapStation-v0", scenario="fleet-contract", **horizon)
        makers, model = baseline_makers(env.model), env.model
        yield f"{label}, poor (charge-now)", env, makers["charge-now"](model)
        yield f"{label}, good (base-stock)", env, (good := makers["base-stock"](model))
        yield f"{label}, optimal but rarely failing", env, failing_when_out_of_stock(optimum_of(model))
        yield f"{label}, good but rarely failing", env, failing_when_out_of_stock(good)


def scenario_cases() -> Iterator[Case]:
    """The naive rule and the best baseline of each scenario that draws and can be evaluated exactly."""
    for env_id in PROBLEMS:
        for scenario in model_class(env_id).scenarios:
            env = gym.make(env_id, scenario=scenario)
            if env.model.deterministic:
                continue
            try:
                check_exact(env.model)
                optimum_of(env.model)
            except swapgym.TooLargeError:
                continue
            agents = {name: make(env.model) for name, make in baseline_makers(env.model).items()}
            quick = [
                name for name, agent in agents.items() if not (agent.affordable_hours or agent.stochastic)
            ]
            best = min(quick, key=lambda name: swapgym.evaluate(agents[name], env, 100, check=False).gap)
            for name in dict.fromkeys([naive_rule(env.model), best]):
                yield f"{env_id} {scenario}, {name}", env, agents[name]


def measure(name: str, env: gym.Env, policy: PolicyLike, seeds: int, episodes: int) -> None:
    exact, rows = swapgym.evaluate(policy, env, exact=True), []
    for seed in range(0, seeds * episodes, episodes):
        with warnings.catch_warnings(record=True, action="always") as said:
            report = swapgym.evaluate(policy, env, episodes, seed)
        pairs = ((report.gap_interval, exact.gap), (report.return_interval, exact.mean_return))
        rows.append([*(low - 1e-9 <= true <= high + 1e-9 for (low, high), true in pairs), bool(said)])
    held, return_held, warned = np.array(rows).T
    shares = (held, warned, held | warned, return_held | warned)
    print(
        f"| {name} | {exact.gap:.2%} |",
        " | ".join(f"{share.mean():.1%}" for share in shares),
        "|",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--every-scenario", action="store_true")
    parser.add_argument("--only", default="", help="the cases whose name holds this")
    options = parser.parse_args()
    print("| Policy | Exact gap | Held | Warned | Held or warned | The same for `return_interval` |")
    print("| --- | --: | --: | --: | --: | --: |")
    for case in scenario_cases() if options.every_scenario else station_cases():
        if options.only in case[0]:
            measure(*case, options.seeds, options.episodes)
