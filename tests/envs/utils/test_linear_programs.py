import pytest

from swapgym.envs.utils.linear_programs import Program


def at_least(low, factor=1.0):
    program = Program()
    program.add(rows := program.constraints(2, low), program.variables(2, cost=1), factor)
    return program, rows


def test_a_change_of_limits_takes_effect_or_is_refused():
    program, rows = at_least(1)
    program.set_limits(rows, low=[2, 3])
    assert program.solve()[0] == 5
    with pytest.raises(RuntimeError, match="refused"):  # rather than 5 again
        program.set_limits(rows, low=[2, 1e21])


def test_a_program_that_highs_refuses_is_not_solved():
    with pytest.raises(RuntimeError, match="refused"):
        at_least(1, factor=1e16)[0].solve()
