"""What type checkers are told about the result of `swapgym.size`."""

import dataclasses

import swapgym


def test_the_type_for_an_unknown_problem_lists_just_the_plans_attributes():
    plans = (swapgym.StationPlan, swapgym.ApproximatePlan, swapgym.HubPlan)
    names = {field.name for plan in plans for field in dataclasses.fields(plan)}
    names |= {name for plan in plans for name in dir(plan) if not name.startswith("_")}
    assert set(swapgym.SizingResult.__annotations__) == names - set(dir(swapgym.Plan))
