"""What users wait for most, beside the last release, which is built from the repository's history.

Run with a job's name, this prints the seconds of that job's parts, for whichever swapgym Python finds.
"""

import json
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from measuring import Row, Rows, in_new_process, ratio, seconds

import swapgym

RELEASE, ROUNDS = "a4077ef", 3
ROOT = Path(__file__).parents[1]
FIRST_USE = """
import gymnasium as gym, swapgym
env = gym.make("SwapStation-v0")
env.reset(seed=0), env.step(1), swapgym.solve(env)
"""

Timings = Iterator[tuple[str, float]]


def _warm_seconds(job: Callable[[], object]) -> float:
    job()
    return seconds(job)


def _beyond_the_policy(policy: object, timed: object, env: gym.Env) -> float:
    """The seconds of an exact evaluation, less those within `timed.predict`."""
    spent, predict = [0.0], timed.predict

    def counting(*arguments: object, **keywords: object) -> object:
        start = time.perf_counter()
        result = predict(*arguments, **keywords)
        spent.append(time.perf_counter() - start)
        return result

    timed.predict = counting
    swapgym.evaluate(policy, env, exact=True)
    spent.clear()
    return seconds(partial(swapgym.evaluate, policy, env, exact=True)) - sum(spent)


def exact() -> Timings:
    from stable_baselines3 import PPO

    env = gym.make("SwapStation-v0")
    agents = swapgym.make_baselines(env, ["charge-now", "base-stock", "price-threshold", "look-ahead"])
    for name, agent in agents.items():
        yield (
            f"exact evaluation of `{name}`",
            _warm_seconds(partial(swapgym.evaluate, agent, env, exact=True)),
        )
    rule, model = agents["price-threshold"], PPO("MlpPolicy", env, seed=0).learn(4096)
    function = swapgym.batched(lambda obs: rule.predict(obs)[0])
    yield (
        "exact evaluation of a batched function, less the time in the function",
        _beyond_the_policy(function, rule, env),
    )
    yield (
        "exact evaluation of an SB3 model, less the time in the model",
        _beyond_the_policy(model, model.policy, env),
    )


def sticky() -> Timings:
    agent = swapgym.solve(gym.make("SwapStation-v0"))
    score = partial(swapgym.evaluate, agent, gym.wrappers.StickyAction(gym.make("SwapStation-v0"), 0.5))
    score(30)
    yield "the optimal agent under `StickyAction`, 1,000 episodes", seconds(partial(score, 1000))


def _solve_seconds(env_id: str, **settings: object) -> float:
    swapgym.solve(gym.make(env_id, **{**settings, "horizon": 2}), cache=False)  # compiles
    return seconds(partial(swapgym.solve, gym.make(env_id, **settings), cache=False))


def own_problems() -> Timings:
    from textbook_problems import PROBLEMS

    runpy.run_path(str(ROOT / "examples" / "own_problems" / "start_fee.py"))
    yield "solving the default station with a fee, in plain Python", _solve_seconds("FeeStation-v0")
    swapgym.register("Jack-v0", PROBLEMS["jack"])
    yield "solving 5 days of Jack's car rental, in plain Python", _solve_seconds("Jack-v0", horizon=5)


def sairp() -> Timings:
    yield "solving SAIRP-v0 `realistic-22`", _solve_seconds("SAIRP-v0", scenario="realistic-22")


def bay_area() -> Timings:
    yield "solving SwapStation-v0 `bay-area`", _solve_seconds("SwapStation-v0", scenario="bay-area")


JOBS = {job.__name__: job for job in (exact, sticky, own_problems, sairp, bay_area)}


def _commands(**environment: str) -> dict[str, tuple[float, str]]:
    def run(cache: str, *arguments: str) -> tuple[float, str]:
        return in_new_process(*arguments, **{**environment, "SWAPGYM_CACHE_DIR": cache})[0], ""

    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        return {
            "the first `gym.make`, `step` and `solve`": run(first, "-c", FIRST_USE),
            "`swapgym benchmark`, first run": run(second, "-m", "swapgym", "benchmark"),
            "`swapgym benchmark`, later runs": run(second, "-m", "swapgym", "benchmark"),
        }


def _job(name: str, **environment: str) -> dict[str, tuple[float, str]]:
    _, gigabytes, printed = in_new_process(__file__, name, **environment)
    memory = f", {gigabytes:.2f} GB" if name in ("sairp", "bay_area") else ""
    return {label: (taken, memory) for label, taken in json.loads(printed)}


def _install_release(folder: Path) -> None:
    archive = folder / "source.tar.gz"
    subprocess.run(["git", "archive", "--prefix=source/", "-o", archive, RELEASE], cwd=ROOT, check=True)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps"]
    subprocess.run([*pip, "--target", folder / "package", archive], check=True)


def measure() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        _install_release(Path(folder))
        now = {"SWAPGYM_CACHE_DIR": f"{folder}/now"}
        before = {"SWAPGYM_CACHE_DIR": f"{folder}/before", "PYTHONPATH": f"{folder}/package"}
        in_new_process("-m", "swapgym", "benchmark", "--scenario", "tiny", **before)  # makes its bytecode
        for job in (_commands, *(partial(_job, name) for name in JOBS)):
            rounds = [(job(**now), job(**before)) for _ in range(ROUNDS)]
            for label, (_, memory) in rounds[-1][0].items():
                ours, theirs = np.array([[side[label][0] for side in pair] for pair in rounds]).T
                beside = f"{ratio(ours, theirs)} the last release's {np.median(theirs):.2f} s"
                yield Row(label, f"{np.median(ours):.2f} s{memory}", beside)


if __name__ == "__main__":
    print(json.dumps(list(JOBS[sys.argv[1]]())))
