"""A SAIRP policy and a sample episode, as a picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from swapgym.envs.core.stepping import HOUR
from swapgym.envs.sairp.dynamics import FULL, GRADE, NET, REPLACED
from swapgym.envs.sairp.model import SairpModel
from swapgym.envs.utils import palette
from swapgym.envs.utils.charts import label_hours
from swapgym.envs.utils.clock import clock_time

from ..base import Agent
from ..policies.trajectories import sample_path
from .panels import legend_above, policy_grid


def draw_path(batteries: Axes, capacity: Axes, agent: Agent, seed: int) -> None:
    """Draw a sample episode: the batteries by hour on one panel, and their mean capacity on the other."""
    model = agent.model
    path = sample_path(agent, model.hours, seed)
    edges = np.arange(len(path["hour"]) + 1)
    batteries.stairs(path["full"], edges, fill=True, color=palette.FULL, label="full")
    below = path["full"]
    for name, colour in (("charged", palette.CHARGING), ("replaced", palette.PRICE)):
        batteries.stairs(below + path[name], edges, baseline=below, fill=True, color=colour, label=name)
        below = below + path[name]
    batteries.set_ylim(0, model.config.batteries)
    batteries.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    capacity.stairs(path["capacity"], edges, baseline=None, color=palette.OTHER, lw=1.5)
    capacity.set_ylim(model.config.min_capacity - 0.01, 1.01)
    label_hours(capacity, model.hours, model.config.first_day)


def draw(figure: Figure, agent: Agent, name: str, seed: int) -> None:
    model = agent.model
    assert isinstance(model, SairpModel)
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(2, 3))[:, 0]
    hour, config = min(12, model.hours - 1), model.config
    top.suptitle(f"The {name} policy on {clock_time(hour, config.first_day)}", fontweight="bold")
    fulls, grades = np.ogrid[: config.batteries + 1, : model.step_params.top_grade + 1]
    actions = policy_grid(agent, {HOUR: hour, FULL: fulls, GRADE: grades})
    net, replaced = actions[..., NET] - config.plugs, actions[..., REPLACED]
    extent = (config.min_capacity, 1, -0.5, config.batteries + 0.5)
    most = max(np.abs(net).max(), 1)
    maps = [
        (net, "PuOr_r", -most, most, "charged less discharged"),
        (replaced, "Blues", 0, max(replaced.max(), 1), "replaced"),
    ]
    for axes, (table, colours, low, high, label) in zip(top.subplots(1, 2, sharey=True), maps, strict=True):
        image = axes.imshow(table, colours, origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high)
        image.set_interpolation("nearest")
        top.colorbar(image, label=label, ticks=MaxNLocator(4, integer=True))
        axes.set_xlabel("mean capacity")
    top.axes[0].set_ylabel("full batteries")

    bottom.suptitle("A sample episode", fontweight="bold")
    batteries, capacity = bottom.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    draw_path(batteries, capacity, agent, seed)
    batteries.set_ylabel("batteries")
    legend_above(batteries)
    capacity.set_ylabel("mean capacity")
