"""A fixed policy's exact values and gradient, against evaluation, finite differences and samples."""

import runpy

import numpy as np
import pytest

import swapgym
from support import DATA
from swapgym.course.catalog import assignment_named
from swapgym.course.rubrics.policy_gradients import softmax_policy


@pytest.fixture(scope="module")
def policy():
    view = swapgym.tabular(assignment_named("policy-gradients").settings.model)
    return softmax_policy(view, np.random.default_rng(0).normal(size=(view.n_states, view.n_actions)))


def test_its_value_is_that_of_exact_evaluation(policy):
    assert policy.value == pytest.approx(swapgym.evaluate(policy, policy.model, exact=True).mean_return)
    assert policy.visits.sum() == pytest.approx(policy.model.hours)


def test_its_gradient_is_that_of_finite_differences(policy):
    theta = np.log(policy.probs)
    for direction in np.random.default_rng(1).normal(size=(3, *theta.shape)):
        up, down = (softmax_policy(policy.view, theta + step * direction).value for step in (1e-5, -1e-5))
        assert (policy.gradient * direction).sum() == pytest.approx((up - down) / 2e-5, abs=1e-6)


def test_its_gradient_variance_and_visits_are_those_of_its_samples(policy):
    estimate = runpy.run_path(str(DATA / "course" / "policy_gradients.py"))["policy_gradient"]
    episodes, theta = policy.sample(3000), np.log(policy.probs)
    for baseline in (0 * policy.v, policy.v):
        squares = [((estimate(theta, [each], baseline) - policy.gradient) ** 2).sum() for each in episodes]
        error = np.std(squares) / len(squares) ** 0.5
        assert policy.gradient_variance(baseline) == pytest.approx(np.mean(squares), abs=4 * error)
    states = np.concatenate([each.states for each in episodes])
    assert np.bincount(states, minlength=len(theta)) / 3000 == pytest.approx(policy.visits, abs=0.04)
    assert policy.rms_error(policy.v + 2) == pytest.approx(2)
    assert policy.rms_error(np.where(policy.visits, policy.v, 99)) == 0
