import math

import numpy as np
import pytest

from swapgym.evaluation.variance_reduction import expected_return, gap_range, reference_estimate_of


@pytest.mark.parametrize(
    ("value", "best", "bound"),
    [(-12, -10, -9), (-9.5, -10, -9), (5, 8, 10), (9, 8, 10), (-3, 2, 10), (0, 2, 4)],
)
def test_the_range_is_that_of_the_gap_over_every_possible_optimum(value, best, bound):
    optima = np.linspace(max(value, best), bound, 101)
    gaps = (optima - value) / abs(optima)
    assert gap_range(value, best, bound) == pytest.approx((gaps.min(), gaps.max()))


def test_an_optimum_that_may_be_zero_leaves_no_upper_end():
    assert gap_range(-3, -2, 6) == (0.5, math.inf)
    assert gap_range(-9, -1, 9) == (2, math.inf)
    assert gap_range(-3, -2, 0) == (0.5, math.inf)


def test_an_estimate_above_the_bound_gives_no_negative_gap():
    assert gap_range(-8, -10, -9) == (0, 0)


@pytest.mark.parametrize(("episodes", "seed"), [(5, 0), (60, 0), (60, 30), (60, 60)])
def test_the_interval_covers_the_expected_return_however_the_episodes_overlap(episodes, seed):
    generator, covered = np.random.default_rng(0), []
    for _ in range(1500):
        reference = generator.normal(-100, 10, 120)
        returns = -110 + 0.3 * (reference + 100) + generator.normal(0, 3, 120)
        own = slice(seed, seed + episodes)
        found = expected_return(
            (reference - returns)[own], reference[own], seed, reference_estimate_of(reference[:60], 0)
        )
        covered.append(abs(found.mean + 110) <= found.margin)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)
