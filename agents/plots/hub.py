"""A sample week at a hub."""

from matplotlib.figure import Figure

from swapgym.envs.utils import palette
from swapgym.envs.utils.charts import label_hours

from ..base import Agent
from ..policies.trajectories import sample_path
from .panels import legend_above


def draw(figure: Figure, agent: Agent, name: str, seed: int) -> None:
    path, config = sample_path(agent, min(agent.model.hours, 168), seed), agent.model.config
    prices, energy, cars = figure.subplots(3, 1, sharex=True)
    figure.suptitle(f"A sample episode of the {name} policy", fontweight="bold")
    hours = path["hour"]
    prices.step(hours, path["price"], where="post", color=palette.PRICE)
    energy.fill_between(hours, path["solar_kwh"], step="post", color=palette.CHARGING, lw=0, label="sun")
    energy.plot(hours, path["stored_kwh"], color=palette.FULL, label=f"held in the {config.storage}")
    below = 0 * hours
    for kind, colour in (("served", palette.FULL), ("waiting", palette.WAITING), ("blocked", palette.EMPTY)):
        cars.bar(hours, path[kind], 1, below, align="edge", color=colour, label=kind)
        below = below + path[kind]
    if "drained" in path:
        cars.bar(hours, -path["drained"], 1, align="edge", color=palette.OTHER, label="drained (below 0)")
    for axes, label in ((prices, "price per MWh"), (energy, "kWh"), (cars, "cars")):
        axes.set_ylabel(label)
    for axes in (energy, cars):
        legend_above(axes, columns=4)
    label_hours(cars, len(hours))
