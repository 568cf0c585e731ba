"""Remakes the manual's animations: `python docs/images/make_animations.py`."""

import sys
from pathlib import Path

import gymnasium as gym
from PIL import Image, ImageSequence

import swapgym
from swapgym.cli import main
from swapgym.evaluation.diagnosis.animation import save_gif, trajectory_of

BUSY = 43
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
watch = ["watch", "--policy", "charge-now", "--hours", "48", "--fps", "3", "--out", str(folder / "watch.gif")]
if status := main(watch):
    sys.exit(status)

# Each loop is made to begin at a busy hour, for viewers that show only the first frame.
for name in [*GALLERY, "watch"]:
    with Image.open(folder / f"{name}.gif") as gif:
        frames = [frame.copy() for frame in ImageSequence.Iterator(gif)]
    first, *rest = frames[BUSY:] + frames[:BUSY]
    durations = [frame.info["duration"] for frame in (first, *rest)]
    first.save(folder / f"{name}.gif", save_all=True, append_images=rest, duration=durations, loop=0)
