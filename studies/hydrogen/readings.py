"""The interpretations ("readings") of the hydrogen thesis's inputs, and solving a scenario under one."""

import time

from swapgym.agents.solving import solve
from swapgym.envs.hydrogen.model import HydrogenModel
from swapgym.evaluation.evaluate import evaluate

HOURS_A_YEAR = 8760

# The thesis prints 1,008,334 kWh. Ten times that averages 44 TWh a year, about all Spain's wind in 2010.
TENFOLD_WIND: dict[str, object] = {"wind_kwh": 10_083_340.0}
IDLE_IGNORED: dict[str, object] = {"idle_hours": "ignored"}
INFERRED = {**TENFOLD_WIND, **IDLE_IGNORED}


def spain(number: int, **changes: object) -> HydrogenModel:
    return HydrogenModel.from_scenario(f"spain-{number}", **changes)


def solve_spain(number: int, **changes: object) -> dict[str, float]:
    """Solve a scenario of the thesis. Return the profit an hour, its error bound, the time and metrics."""
    model, start = spain(number, **changes), time.perf_counter()
    agent = solve(model, cache=False)
    seconds, metrics = time.perf_counter() - start, evaluate(agent, model, exact=True).metrics
    return {"profit": agent.value, "gap": agent.error_bound, "seconds": seconds, **metrics}


def profit_text(plan: dict[str, float]) -> str:
    unproven = f" (up to {plan['gap']:,.1f} more)" if plan["gap"] else ""
    return f"{plan['profit']:,.1f}{unproven}"
