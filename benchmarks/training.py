"""The learners: PPO's speed, what each part of its recipe is worth, and what MADP's projection buys."""

import tempfile
import time

import gymnasium as gym
from measuring import Row, Rows

import swapgym
from swapgym.envs.station.scenarios import trips

SEED = 100  # which no suite uses
FOLDER = tempfile.TemporaryDirectory()
PPO_CHANGES = {
    "SwapNetwork-v0": {
        "6 million steps": {"steps": 6_000_000},
        "6 million, with no groups": {"steps": 6_000_000, "group": 1},
        "2.5 million steps": {"steps": 2_500_000},
        "2.5 million, with no groups": {"steps": 2_500_000, "group": 1},
        "2.5 million, with the env's own actions": {"steps": 2_500_000, "actions": "own", "ent_coef": 0.01},
    },
    "SAIRP-v0": {
        "the recipe": {},
        "the station's discount": {"gamma": 0.98, "gae_lambda": 0.88},
        "2 million steps": {"steps": 2_000_000},
    },
}
STATIONS = {
    "default": {},
    "a fifth more demand": {"demand": trips(1.8)},
    "20 batteries and 6 bays": {"batteries": 20, "bays": 6},
    "three times the wait cost": {"wait_cost": 30},
    "no end": {"horizon": None},
}


def trained(env: gym.Env, **changes: object) -> swapgym.Run:
    return swapgym.train(env, "ppo", tempfile.mkdtemp(dir=FOLDER.name), SEED, **changes)


def speed() -> Rows:
    from swapgym.baselines.learning.sb3 import training

    env, rates, points = gym.make("SwapStation-v0"), [], training.CURVE_POINTS
    training.CURVE_POINTS = 1  # the gap curve is no part of training
    for edition in (2, 1):
        trained(env, edition=edition, steps=1)  # which compiles it
        start = time.process_time()
        steps = trained(env, edition=edition, steps=1_500_000).record["curve"][-1][0]
        rates.append(steps / (time.process_time() - start))
    training.CURVE_POINTS = points
    beside = f"{rates[0] / rates[1]:.1f}x Stable-Baselines3's, with the recipe of edition 1"
    yield Row("PPO on the station", f"{rates[0]:,.0f} steps a second", beside)


def ppo_changes() -> Rows:
    for env_id, variants in PPO_CHANGES.items():
        env = gym.make(env_id)
        for label, changes in variants.items():
            report = swapgym.evaluate(trained(env, **changes).agent(), env, seed=10**6)
            yield Row(f"PPO on {env_id}: {label}", f"{report.gap:.1%}", f"the gap to {report.reference}")


def projection() -> Rows:
    cases = [(label, settings, {}) for label, settings in STATIONS.items()]
    cases += [(f"default, share={share}", {}, {"share": share}) for share in (0.5, 0.25, 0.1)]
    swapgym.adp(gym.make("SwapStation-v0", scenario="tiny"))  # which compiles it
    for label, settings, options in cases:
        env, gaps = gym.make("SwapStation-v0", **settings), {}
        for method in ("avi", "madp"):
            start = time.process_time()
            agent = swapgym.adp(env, method, seed=SEED, **options)
            used, gaps[method] = time.process_time() - start, swapgym.evaluate(agent, env, seed=10**6).gap
        yield Row(f"MADP: {label}", f"{gaps['madp']:.2%} in {used:.0f} s", f"{gaps['avi']:.2%} for AVI")


def measure() -> Rows:
    for section in (speed, projection, ppo_changes):
        yield from section()
