"""A plan as a map."""

from matplotlib.figure import Figure

from ...envs.hydrogen.rendering import draw_map
from .siting import PlanAgent


def draw(figure: Figure, agent: PlanAgent, name: str, seed: int) -> None:
    model = agent.model
    draw_map(figure, model, agent.groups, model.hours)
    plants, profit = len(model.members(agent.groups)), model.best_level(agent.groups)[0]
    figure.suptitle(f"The {name} plan: {plants} plants, and {profit:,.0f} an hour", fontweight="bold")
