"""An animation of a policy beside a reference, on the same demand and prices."""

from collections.abc import Iterable, Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageColor

from swapgym.agents.dp.optimal import Optimum
from swapgym.envs.core.model import LastStep, Model
from swapgym.envs.core.rendering import pixels_of
from swapgym.envs.utils import palette
from swapgym.envs.utils.drawing import icons
from swapgym.envs.utils.drawing.canvas import MARGIN, WIDTH, Box, Canvas
from swapgym.envs.utils.files import StrPath, atomic_write
from swapgym.envs.utils.progress import progress_bar
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of

from ..evaluate import with_runnable_policy
from ..monte_carlo import EpisodeBatch
from ..runnable_policies import RunnablePolicy
from ..user_policy import PolicyLike

MAX_FRAMES = 1000  # a GIF is built in memory
REGRET = "its expected loss against the optimal action"
_TOP, _BOTTOM = 64, 96  # pixels, for the running totals and for the regrets


class Trajectory(NamedTuple):
    """The first steps of one episode."""

    states: np.ndarray  # (steps + 1, state)
    steps: list[LastStep]
    rewards: np.ndarray

    def scene(self, model: Model, step: int) -> Image.Image:
        """The picture after `step` steps. An episode that has ended keeps its last one."""
        step = min(step, len(self.steps))
        return Image.fromarray(pixels_of(model, self.states[step], self.steps[step - 1] if step else None))


def trajectory_of(
    policy: PolicyLike, env: EnvLike, steps: int, seed: int, deterministic: bool = True
) -> Trajectory:
    """Play the episode of `seed` for at most `steps`, as `evaluate` would."""
    model = model_of(env)

    def play(runnable: RunnablePolicy) -> Trajectory:
        with progress_bar("Playing", steps) as bar:
            played = list(islice(EpisodeBatch(runnable, model, range(seed, seed + 1), bar), steps))
        states = np.concatenate([*(step.states for step in played), model.states_of(played[-1].obs)])
        actions = model.clip(states[:-1], np.concatenate([step.actions for step in played]))
        counts = [{name: int(step.info[name][0]) for name in model.count_names} for step in played]
        return Trajectory(
            states, [*map(LastStep, actions, counts)], np.array([step.rewards[0] for step in played])
        )

    return with_runnable_policy(play, policy, env, deterministic, seed)


def regrets_of(trajectory: Trajectory, optimum: Optimum) -> np.ndarray:
    """The regret of each step, `V*(s) - Q*(s, a)`."""
    return optimum.regret(trajectory.states[:-1], np.array([step.action for step in trajectory.steps]))


def _draw_regrets(canvas: Canvas, top: int, regrets: np.ndarray, step: int) -> None:
    """The first `step` regrets under the policy's scene, and their definition under the optimum's."""
    shown = np.where(np.arange(len(regrets)) < step, regrets, 0)
    latest = regrets[step - 1] if 0 < step <= len(regrets) else 0
    words = f"Regret of the last action {latest:,.2f}, total so far {shown.sum():,.2f}"
    canvas.text((MARGIN, top + 8), words, 19, bold=True, width=WIDTH - 2 * MARGIN)
    chart = Box(MARGIN, top + 16, WIDTH - MARGIN, canvas.image.height - 8)
    canvas.bars(chart, "", shown, (0, regrets.max()), palette.WAITING, step - 1)
    left = WIDTH + 2 * MARGIN
    canvas.text((left, top + 8), "No regret", 19, bold=True)
    canvas.text((left, top + 40), f"An action's regret is {REGRET}.", 15, icons.MUTED)
    canvas.text((left, top + 62), "The chart on the left has a bar for each step.", 15, icons.MUTED)


def side_by_side(
    model: Model, sides: list[tuple[str, Trajectory]], regrets: np.ndarray | None
) -> Iterator[Image.Image]:
    """A frame for each step of two named trajectories. `regrets` are those of the first, if known."""
    are_costs = all(trajectory.rewards.sum() <= 0 for _, trajectory in sides)
    for step in range(max(len(trajectory.states) for _, trajectory in sides)):
        scenes = [trajectory.scene(model, step) for _, trajectory in sides]
        bottom = _TOP + scenes[0].height
        canvas = Canvas(2 * WIDTH + MARGIN, bottom + (_BOTTOM if regrets is not None else 0))
        for side, ((name, trajectory), scene) in enumerate(zip(sides, scenes, strict=True)):
            left, total = side * (WIDTH + MARGIN), trajectory.rewards[:step].sum()
            canvas.image.paste(scene, (left, _TOP))
            canvas.draw.rectangle((left, 0, left + WIDTH, _TOP - 4), palette.PRICE if side else icons.INK)
            words = f"Cost so far {0 - total:,.2f}" if are_costs else f"Profit so far {total:,.2f}"
            used = canvas.text((left + WIDTH - MARGIN, 6), words, 23, "white", 1, bold=True)
            canvas.text((left + MARGIN, 6), name, 23, "white", bold=True, width=WIDTH - used - 40)
            if 0 < step <= len(trajectory.steps):
                action = f"Last action: {model.action_words(trajectory.steps[step - 1].action)}"
                canvas.text((left + MARGIN, 36), action, 15, "white", width=WIDTH - 2 * MARGIN)
        if regrets is not None:
            _draw_regrets(canvas, bottom, regrets, step)
        yield canvas.image


def _gif_palette() -> Image.Image:
    """The scenes' colours and their tints, which smooth edges need, and a coarse cube for any others."""
    names = [getattr(palette, name) for name in dir(palette) if name.isupper()]
    solid = np.array([*map(ImageColor.getrgb, [*names, icons.INK, icons.MUTED, icons.ROAD, icons.PANEL])])
    tints = 255 + np.multiply.outer([1, 0.8, 0.6, 0.4, 0.2], solid - 255).reshape(-1, 3)
    tints = tints[tints.min(axis=1) < 246]  # Pillow would round white to a tint that is nearer still
    image = Image.new("P", (1, 1))
    image.putpalette(np.vstack([tints, [*product(range(0, 256, 85), repeat=3)]]).astype(np.uint8).tobytes())
    return image


def save_gif(frames: Iterable[Image.Image], path: StrPath, frames_per_second: float) -> None:
    """Write a GIF that loops, and rests on its last frame. One palette for all frames keeps it small."""
    colours, indexed = _gif_palette(), []
    with progress_bar("Drawing", None, "frame") as bar:
        for frame in frames:
            indexed.append(frame.quantize(palette=colours, dither=Image.Dither.NONE))
            bar.update()
    first, *rest = indexed
    durations = [1000 / frames_per_second] * len(rest) + [2500]
    with atomic_write(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
