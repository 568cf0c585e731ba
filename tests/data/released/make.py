"""Makes the samples of a release, in a folder named after its commit. Run it with that release installed:

    python tests/data/released/make.py COMMIT [interface] [envs] [agents] [runs] [files] [ledgers]

`tests/api/test_released.py` opens them with today's code, and shares the helpers here.
For 32af737, agents of the other kinds and a run of the rollout learner are in `../agents` and `../runs`.
"""

import ast
import gzip
import inspect
import json
import pickle
import pkgutil
import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import numpy as np

import swapgym
from swapgym import cli, wrappers

PRICES = {"price_mean": [60, 200, 90], "price_std": 30}
STATIONS = [
    {"batteries": 2, "bays": 2, "charge_kwh": [30], "demand": 0.3, "max_waiting": 1, **PRICES},
    {"batteries": 1, "bays": 1, "charge_kwh": [50], "demand": [0.2, 0.9], "max_waiting": 1, **PRICES},
]
SETTINGS = {
    "SwapStation-v0": {"scenario": "tiny", "demand": [1.0, 2.5, 0.5], "horizon": 6, **PRICES},
    "SAIRP-v0": {
        "scenario": "tiny",
        "batteries": 2,
        "plugs": 2,
        "capacity_rounding": "stochastic",
        "horizon": 6,
    },
    "SwapNetwork-v0": {"scenario": "pair", "stations": STATIONS, "price_levels": 1, "horizon": 6},
    "ChargingHub-v0": {"scenario": "tiny", "demand": 1.5, "sunlight": [0, 700, 300], "horizon": 6, **PRICES},
    "HydrogenSiting-v0": {"scenario": "tiny"},
}
SUITE = """format = 1
name = "small"
episodes = 20

[[tasks]]
env = "SwapStation-v0"
scenario = "../scenarios/SwapStation-v0.toml"
set = { bays = 1 }
agents = ["charge-now", "base-stock"]
"""


def write_json(path, entries):
    """One entry a line."""
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_pickle(path, value):
    path.write_bytes(gzip.compress(pickle.dumps(value), mtime=0))


def read_pickle(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


def emptied(name):
    shutil.rmtree(HERE / name, ignore_errors=True)
    (HERE / name).mkdir(parents=True)
    return HERE / name


def parameters_of(found):
    """As in "env, seed=, *, exact=, **": a trailing = marks a default. None if it has no signature."""
    try:
        parameters = inspect.signature(getattr(found, "py_func", found)).parameters.values()
    except (TypeError, ValueError):
        return None
    words = []
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and not {"*", "*..."} & {*words}:
            words.append("*")
        named = parameter.name if parameter.default is parameter.empty else f"{parameter.name}="
        words.append(
            {parameter.VAR_POSITIONAL: "*...", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, named)
        )
    return ", ".join(words)


def public_names(module):
    """Those that it defines, its `__all__`, and what a package takes from its own modules."""
    names = [*vars(module).get("__all__", ())]
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names += [
                part.id for target in targets for part in ast.walk(target) if isinstance(part, ast.Name)
            ]
        elif isinstance(node, ast.ImportFrom) and node.level == 1 and hasattr(module, "__path__"):
            names += [alias.name for alias in node.names]
    return sorted({name for name in names if not name.startswith("_")})


def names_in(module):
    """The parameters of each public name, and of each public member of its classes."""
    listed = {}
    for name in public_names(module):
        found = getattr(module, name)
        is_ours = str(getattr(found, "__module__", "")).startswith("swapgym")
        listed[name] = parameters_of(found) if is_ours else None
        if isinstance(found, type) and found.__module__ == module.__name__:
            for member in sorted(member for member in vars(found) if not member.startswith("_")):
                listed[f"{name}.{member}"] = parameters_of(getattr(found, member))
    return listed


def flags_of(name):
    command = cli.cli.get_command(None, name)
    return sorted(flag for option in command.params for flag in (*option.opts, *option.secondary_opts))


def make_interface():
    paths = ["swapgym", *(found.name for found in pkgutil.walk_packages(swapgym.__path__, "swapgym."))]
    write_json(HERE / "names.json", {path: names_in(import_module(path)) for path in paths})
    write_json(HERE / "flags.json", {name: flags_of(name) for name in cli.COMMANDS})
    models = {env_id: gym.make(env_id, **settings).unwrapped.model for env_id, settings in SETTINGS.items()}
    keywords = {
        env_id: {"fields": list(model.config.as_dict()), "scenarios": list(model.scenarios)}
        for env_id, model in models.items()
    }
    write_json(HERE / "keywords.json", keywords)


def numbers(value):
    if isinstance(value, dict):
        return [number for name in sorted(value) for number in numbers(value[name])]
    return np.ravel(value).astype(float).round(7).tolist()


def play(env, actions):
    """The numbers that each step gives. A single env begins another episode when one ends."""
    steps = []
    for action in actions:
        obs, reward, terminated, truncated, info = env.step(np.asarray(action, env.action_space.dtype))
        extra = {name: info[name] for name in ("regret", "clipped") if name in info}
        steps.append(
            [number for part in (obs, reward, terminated, truncated, extra) for number in numbers(part)]
        )
        if isinstance(env, gym.Env) and terminated:
            env.reset()
    return steps


def with_regret(env):
    return wrappers.record_regret(env, swapgym.solve(env))


def stacks_for(env_id):
    """Between them the ids use every wrapper, innermost first."""
    scaled = partial(wrappers.scale_reward, factor=0.5)
    return {
        "SwapStation-v0": [wrappers.expected_reward, wrappers.shape_reward, scaled, wrappers.time_features],
        "SAIRP-v0": [with_regret, wrappers.flat_actions],
        "SwapNetwork-v0": [with_regret, wrappers.continuous_actions],
        "ChargingHub-v0": [with_regret, wrappers.dict_observations],
        "HydrogenSiting-v0": [scaled],
    }[env_id]


def wrapped(env, env_id):
    for wrapper in stacks_for(env_id):
        env = wrapper(env)
    return env


def make_envs():
    folder, continuations, specs = emptied("envs"), {}, {}
    for env_id, settings in SETTINGS.items():
        single, vector = partial(gym.make, env_id, **settings), partial(gym.make_vec, env_id, 2, **settings)
        specs[env_id] = json.loads(single().spec.to_json())
        envs = {"single": single(), "vector": vector()}
        envs |= {"wrapped": wrapped(single(), env_id), "wrapped-vector": wrapped(vector(), env_id)}
        if env_id == "SwapStation-v0":
            envs["same-step"] = vector(autoreset_mode="SameStep")
            spec = wrapped(single(), env_id).spec
            write_pickle(HERE / "wrapped-spec.pickle.gz", spec)
        for kind, env in envs.items():
            env.action_space.seed(0)
            actions = [env.action_space.sample().tolist() for _ in range(8)]
            env.reset(seed=0)
            before = play(env, actions[:2])
            write_pickle(folder / f"{env_id}-{kind}.pickle.gz", env)
            continuations[f"{env_id}-{kind}"] = {"actions": actions, "steps": before + play(env, actions[2:])}
    write_json(HERE / "continuations.json", continuations)
    write_json(HERE / "specs.json", specs)


def mean_return(agent):
    """By a plain loop, which solves nothing."""
    envs, total = gym.make_vec(agent.model.env_id, 8, scenario=agent.model), 0.0
    obs, _ = envs.reset(seed=0)
    for _ in range(6):
        obs, rewards, *_ = envs.step(agent.predict(obs)[0])
        total += rewards.mean()
    return total


def make_agents():
    folder, returns = emptied("agents"), {}
    envs = {env_id: gym.make(env_id, **settings) for env_id, settings in SETTINGS.items()}
    agents = {f"{env_id}-optimal": swapgym.solve(env) for env_id, env in envs.items()}
    endless = gym.make("SwapStation-v0", **{**SETTINGS["SwapStation-v0"], "horizon": None, "discount": 0.9})
    agents["SwapStation-v0-endless"] = swapgym.solve(endless)
    agents["SAIRP-v0-adp"] = swapgym.adp(envs["SAIRP-v0"], iterations=20)
    agents["SwapNetwork-v0-spar"] = swapgym.adp(envs["SwapNetwork-v0"], effort=0.05)
    for name, agent in agents.items():
        agent.save(folder / f"{name}.npz")
        write_pickle(folder / f"{name}.pickle.gz", agent)
        returns[f"{name}.npz"] = returns[f"{name}.pickle.gz"] = mean_return(agent)
    for name in ("base-stock", "charge-now"):
        agent = swapgym.make_baselines(envs["SwapStation-v0"], name)[name]
        write_pickle(folder / f"SwapStation-v0-{name}.pickle.gz", agent)
        returns[f"SwapStation-v0-{name}.pickle.gz"] = mean_return(agent)
    write_json(HERE / "agents.json", returns)


def train(folder):
    env = gym.make("SwapStation-v0", **SETTINGS["SwapStation-v0"])
    return swapgym.train(env, "ppo", folder, steps=256, envs=4, layers=[4], batch_size=64)


def sb3_env():
    from swapgym.wrappers.sb3 import SB3VecEnv

    envs = SB3VecEnv(gym.make_vec("SwapStation-v0", 2, **SETTINGS["SwapStation-v0"]))
    envs.seed(0)
    envs.reset()
    return envs


def make_runs():
    write_pickle(HERE / "sb3-env.pickle.gz", sb3_env())
    run = train(emptied("run"))
    (run.folder / "curve.png").unlink()
    write_json(HERE / "run.json", {"mean_return": mean_return(run.agent())})


def make_files():
    from swapgym.envs.inputs import scenario_text

    folder = emptied("scenarios")
    for env_id, settings in SETTINGS.items():
        model = gym.make(env_id, **settings).unwrapped.model
        (folder / f"{env_id}.toml").write_text(scenario_text(model, False) + "\n")
        if env_id == "SAIRP-v0":
            (folder / f"{env_id}.json").write_text(scenario_text(model, True) + "\n")
    folder = emptied("suite")
    (folder / "small.toml").write_text(SUITE)
    with tempfile.TemporaryDirectory() as out:
        assert not cli.main(["suite", str(folder / "small.toml"), "--out", out, "--workers", "1"])
        for path in Path(out).glob("*.json"):
            shutil.copy(path, folder)


def make_ledgers():
    folder = emptied("ledgers")
    for paper in ("v2g", "station", "hub", "hydrogen", "network", "sairp"):
        with tempfile.TemporaryDirectory() as out, redirect_stdout(sys.stderr):
            assert not cli.main(["reproduce", paper, "--quick", "--out", out])
            shutil.copy(Path(out, f"{paper}-quick.json"), folder)


if __name__ == "__main__":
    HERE = Path(__file__).parent / sys.argv[1]
    for part in sys.argv[2:] or ("interface", "envs", "agents", "runs", "files", "ledgers"):
        globals()[f"make_{part}"]()
