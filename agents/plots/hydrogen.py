"""The picture of a hydrogen-siting agent: its plants and their cities on a map."""

from matplotlib.figure import Figure

from swapgym.envs.hydrogen.rendering import draw_map

from ..hydrogen.plan_agents import PlanAgent


def draw(figure: Figure, agent: PlanAgent, name: str, seed: int) -> None:
    model = agent.model
    draw_map(figure, model, agent.groups, model.hours)
    plants, (profit, _) = len(model.members(agent.groups)), model.best_level(agent.groups)
    figure.suptitle(f"The {name} plan: {plants} plants, and {profit:,.0f} an hour", fontweight="bold")
