"""Remakes the manual's animations: `python docs/images/make_animations.py`."""

import sys
from pathlib import Path

import gymnasium as gym

import swapgym
from swapgym.cli import main
from swapgym.evaluation.diagnosis.animation import save_gif, trajectory_of

# By file: the env, its keywords, a built-in policy or None for the optimum, and the steps to show.
GALLERY = {
    "station": ("SwapStation-v0", {"batteries": 12, "bays": 4}, None, 48),
    "sairp": ("SAIRP-v0", {}, None, 48),
    "network": ("SwapNetwork-v0", {}, "rebalance", 48),
    "hub": ("ChargingHub-v0", {}, None, 48),
    "hydrogen": ("HydrogenSiting-v0", {}, None, 50),
}

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
for name, (env_id, keywords, baseline, steps) in GALLERY.items():
    env = gym.make(env_id, **keywords)
    policy = swapgym.make_baselines(env, [baseline])[baseline] if baseline else swapgym.solve(env)
    played = trajectory_of(policy, env, steps, seed=0)
    scenes = (played.scene(env.unwrapped.model, step) for step in range(len(played.states)))
    save_gif(scenes, folder / f"{name}.gif", 3)
sys.exit(
    main(
        ["watch", "--policy", "charge-now", "--hours", "48", "--fps", "3", "--out", str(folder / "watch.gif")]
    )
)
