"""Makes the samples of what is new in a4077ef. Run it in the folder `tests`, with that release installed:

    python -m data.released.make_a4077ef [users] [agents] [results] [runs] [suite] [settings]

`make.py` makes the kinds of sample that both releases have.
"""

import io
import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import gymnasium as gym
import pandas as pd

import swapgym
from swapgym import cli, wrappers

from . import users_code
from .make import SETTINGS, mean_return, write_json, write_pickle

HERE = Path(__file__).parent / "a4077ef"
USERS_IDS = ["Tank-v0", "FeeModel-v0", "Fee-v0"]
ASSIGNMENTS = ["explore", "planning", "q-learning", "monotone-adp", "deep-rl"]
# By folder: the env, the algorithm, and changes to its recipe.
RUNS = {
    "ppo": ("SwapStation-v0", "ppo", {"steps": 256, "envs": 4, "layers": [4], "batch_size": 64}),
    "rollout": ("SwapStation-v0", "rollout", {"work": 20_000, "steps": 200, "updates": 5, "layers": [4]}),
    "variant-ppo": ("Fee-v0", "ppo", {"steps": 256, "envs": 4, "layers": [4], "batch_size": 64}),
    "variant-a2c": ("Fee-v0", "a2c", {"steps": 256, "envs": 4, "layers": [4]}),
}
SUITE = """format = 2
name = "later"
episodes = 20
seeds = [0]

[[tasks]]
name = "short"
tests = "a few hours"
env = "SwapStation-v0"
scenario = "../scenarios/SwapStation-v0.toml"
hidden = ["price"]
quick = true
agents = ["base-stock", { algorithm = "ppo", steps = 256, envs = 4, layers = [4], batch_size = 64 }]
"""


def emptied(name):
    shutil.rmtree(HERE / name, ignore_errors=True)
    (HERE / name).mkdir(parents=True)
    return HERE / name


def env_named(env_id):
    return gym.make(env_id, **SETTINGS[env_id]) if env_id in SETTINGS else users_code.make_env(env_id)


def printed(*arguments):
    with redirect_stdout(io.StringIO()) as out:
        assert not cli.main(list(arguments))
    return out.getvalue()


def users_figures(env):
    agents = users_code.agents(env.unwrapped.model)
    returns = [swapgym.evaluate(agent, env, exact=True).mean_return for agent in agents.values()]
    return [swapgym.solve(env).value, *returns]


def make_users():
    folder, figures = emptied("users"), {}
    for env_id in USERS_IDS:
        env = env_named(env_id)
        agent = swapgym.solve(env)
        agent.save(folder / f"{env_id}.npz")
        env.reset(seed=0)
        env.step(1)
        write_pickle(folder / f"{env_id}.pickle.gz", (env, agent, users_code.agents(env.unwrapped.model)))
        figures[env_id] = {"returns": users_figures(env), "rewards": [env.step(1)[1] for _ in range(5)]}
    write_json(HERE / "users.json", figures)


def make_agents():
    folder, returns = emptied("more-agents"), {}
    station, network = env_named("SwapStation-v0"), env_named("SwapNetwork-v0")
    agents = {
        "station-adp": swapgym.adp(station),
        "value-net": swapgym.adp(network, "value-net", effort=0.01),
        "separable": swapgym.solve(gym.make("SwapNetwork-v0", **SETTINGS["SwapNetwork-v0"], routes=[])),
        "sized": swapgym.size(network, effort=0.02).agent,
        "policy-net": swapgym.load(next((HERE / "runs" / "rollout").glob("*.npz"))),
    }
    for name, agent in agents.items():
        agent.save(folder / f"{name}.npz")
        write_pickle(folder / f"{name}.pickle.gz", agent)
        returns[f"{name}.npz"] = returns[f"{name}.pickle.gz"] = mean_return(agent)
    for env_id in SETTINGS:
        baselines = swapgym.make_baselines(env_named(env_id))
        for name in baselines.keys() - {"random"}:
            try:
                write_pickle(folder / f"{env_id}-{name}.pickle.gz", baselines[name])
            except TypeError:  # it holds a solver, and could never be pickled
                continue
            returns[f"{env_id}-{name}.pickle.gz"] = mean_return(baselines[name])
    write_json(HERE / "more-agents.json", dict(sorted(returns.items())))


def figures_of(result):
    """Its public attributes that are plain numbers or text."""
    found = {}
    for name in dir(result):
        is_figure = not name.startswith("_") and name != "np_random_seed"  # which differs in each process
        if is_figure and isinstance(value := getattr(result, name), int | float | str):
            found[name] = value
    return found


def make_results():
    station, network = env_named("SwapStation-v0"), env_named("SwapNetwork-v0")
    rule = swapgym.make_baselines(station, "charge-now")["charge-now"]
    hours = pd.date_range("2024-01-01", periods=168 * 4, freq="h")
    tiny = gym.make("SwapStation-v0", scenario="tiny")
    results = {
        "report": swapgym.evaluate(rule, station, 20),
        "exact-report": swapgym.evaluate(rule, station, exact=True),
        "bound": swapgym.bound(network, exact=False, effort=0.01),
        "station-plan": swapgym.size(gym.make("SwapStation-v0", scenario="tiny", demand=0.2), bay_cost=500),
        "network-plan": swapgym.size(network, effort=0.02),
        "diagnosis": swapgym.diagnose(rule, station, 5),
        "replay": swapgym.replay(tiny, pd.Series(50.0 + hours.hour, hours)),
        "model-check": swapgym.check_model(env_named("Tank-v0")),
        "family": swapgym.StationFamily(tiny),
        "hidden": wrappers.hide_observations(wrappers.mask_in_info(station), "price"),
        "market": swapgym.Market(),
    }
    folder = emptied("results")
    for name, result in results.items():
        write_pickle(folder / f"{name}.pickle.gz", result)
    write_json(HERE / "results.json", {name: figures_of(result) for name, result in results.items()})


def train(name, folder):
    env_id, algorithm, changes = RUNS[name]
    env = env_named(env_id)
    return env, swapgym.train(env, algorithm, folder, **changes)


def make_runs():
    folder, returns = emptied("runs"), {}
    for name in RUNS:
        env, run = train(name, folder / name)
        (run.folder / "curve.png").unlink()
        returns[name] = swapgym.evaluate(run.agent(), env, exact=True).mean_return
    write_json(HERE / "runs.json", returns)


def make_suite():
    folder = emptied("later-suite")
    (folder / "later.toml").write_text(SUITE)
    with tempfile.TemporaryDirectory() as out:
        printed("suite", str(folder / "later.toml"), "--out", out, "--workers", "1")
        for path in Path(out).glob("*.json"):
            shutil.copy(path, folder)


def make_settings():
    folder = emptied("settings")
    for name in ASSIGNMENTS:
        (folder / f"{name}.toml").write_text(printed("course", "settings", name))


if __name__ == "__main__":
    assert swapgym.__version__ == "0.1.0" and hasattr(swapgym, "ProblemSpec"), "this is not a4077ef"
    for part in sys.argv[1:] or ("users", "runs", "agents", "results", "suite", "settings"):
        globals()[f"make_{part}"]()
