"""How often a sampled 95% interval holds the true gap.

python benchmarks/intervals.py [--seeds 200] [--episodes 100] [--every-scenario] [--only REGEX]

`--every-scenario` cuts one large sample into parts, and takes its mean for the truth, so that it also serves
where exact evaluation does not. It leaves out the search for rare losses, which can only widen an interval.
"""

import argparse
import re
import warnings
from collections.abc import Iterator

import gymnasium as gym
import numpy as np

import swapgym
from swapgym.agents.solving import baseline_makers, naive_rule, optimum_of
from swapgym.envs.problem_spec import PROBLEMS, model_class
from swapgym.evaluation.caveats import loss_interval
from swapgym.evaluation.user_policy import PolicyLike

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


def against_exact_gaps(only: str, seeds: int, episodes: int) -> None:
    print("| Policy | Exact gap | Held | Warned | Held or warned | The same for `return_interval` |")
    for name, env, policy in station_cases():
        if not re.search(only, name):
            continue
        exact, rows = swapgym.evaluate(policy, env, exact=True), []
        for seed in range(0, seeds * episodes, episodes):
            with warnings.catch_warnings(record=True, action="always") as said:
                report = swapgym.evaluate(policy, env, episodes, seed)
            pairs = ((report.gap_interval, exact.gap), (report.return_interval, exact.mean_return))
            rows.append([*(low <= true <= high for (low, high), true in pairs), bool(said)])
        held, return_held, warned = np.array(rows).T
        shares = (f"{share.mean():.1%}" for share in (held, warned, held | warned, return_held | warned))
        print(f"| {name} | {exact.gap:.2%} | {' | '.join(shares)} |", flush=True)


def in_every_scenario(only: str, seeds: int, episodes: int) -> None:
    print("| Scenario | Naive rule's gap | Held |")
    for env_id in PROBLEMS:
        for scenario in model_class(env_id).scenarios:
            if not re.search(only, name := f"{env_id} {scenario}"):
                continue
            model = model_class(env_id).from_scenario(scenario)
            if model.deterministic:
                continue
            naive = baseline_makers(model)[naive_rule(model)](model)
            report = swapgym.evaluate(naive, model, seeds * episodes, check=False)
            losses = report.details.losses
            intervals = [
                loss_interval(part, None, abs(report.reference_return))[0] for part in np.split(losses, seeds)
            ]
            held = np.mean([low <= losses.mean() <= high for low, high in intervals])
            print(f"| {name} | {report.gap:.2%} | {held:.1%} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--every-scenario", action="store_true")
    parser.add_argument("--only", default="", metavar="REGEX", help="the cases whose name matches this")
    options = parser.parse_args()
    measure = in_every_scenario if options.every_scenario else against_exact_gaps
    measure(options.only, options.seeds, options.episodes)
