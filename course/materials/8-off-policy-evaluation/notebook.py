# %% [answer]

# %%
import matplotlib.pyplot as plt

import swapgym
from swapgym.course.policy_values import epsilon_optimal
from swapgym.course.rubrics.off_policy_evaluation import BEHAVIOUR_EPSILON, TARGET_EPSILON

view = swapgym.tabular(practice_env())
old, new = epsilon_optimal(view, BEHAVIOUR_EPSILON), epsilon_optimal(view, TARGET_EPSILON)
log = old.sample(lesson.budget)
by_hand = Episode(np.array([0, 1]), np.array([0, 0]), np.array([-2.0, -4.0]), probs=np.array([0.5, 0.4]))
target_by_hand, q_by_hand = np.array([[0.75, 0.25], [0.8, 0.2]]), np.array([[-7.0, -11.0], [-3.0, -8.0]])

# %% [markdown]
# ## Step 1: look at the log
# `new.probs` is the `target` that your functions are given.

# %%
print(log[0])
print(f"The log's mean return is {np.mean([each.rewards.sum() for each in log]):.1f}.")
print(f"The exact values are {old.value:.1f} for the old controller, and {new.value:.1f} for the new one.")

# %% [markdown]
# ## Step 2: write `importance_weights`

# %% [answer] importance_weights

# %%
print("By hand: 1.5, 3. Yours:", importance_weights(by_hand, target_by_hand))
last_weights = np.sort([importance_weights(each, new.probs)[-1] for each in log])
print(f"The median weight is {np.median(last_weights):.3f}. The largest is {last_weights[-1]:.1f}.")
check("importance_weights")

# %% [markdown]
# ## Step 3: write the three importance-sampling estimators

# %% [answer] ordinary_is

# %% [answer] weighted_is

# %% [answer] per_decision_is

# %%
samplers = {"ordinary IS": ordinary_is, "weighted IS": weighted_is, "per-decision IS": per_decision_is}
print("By hand: -18, -6, -15. Yours:", *(sampler([by_hand], target_by_hand) for sampler in samplers.values()))
check("ordinary_is", "weighted_is", "per_decision_is")

# %% [markdown]
# ## Step 4: write `fitted_q` and `doubly_robust`

# %% [answer] fitted_q

# %% [answer] doubly_robust

# %%
print("Q-values by hand: -5.2 and 0, then -4 and 0. Yours:", *fitted_q([by_hand], target_by_hand))
print("Doubly robust by hand: -9.5. Yours:", doubly_robust([by_hand], target_by_hand, q_by_hand))
check("fitted_q", "doubly_robust")

# %% [markdown]
# ## Step 5: write `estimate_value`, and compare them all
# Each dot is the estimate from one log, and the line is the exact value. The poor model has half of each
# exact Q-value. The check uses other logs, from three stations, so its errors differ from these.

# %% [answer] estimate_value


# %%
def direct(episodes: list[Episode], target: np.ndarray, q: np.ndarray) -> float:
    return np.mean([target[each.states[0]] @ q[each.states[0]] for each in episodes])


logs = [old.sample(lesson.budget, seed) for seed in range(30)]
estimators = {
    "ordinary IS": ordinary_is,
    "weighted IS": weighted_is,
    "per-decision IS": per_decision_is,
    "direct, fitted Q": lambda episodes, target: direct(episodes, target, fitted_q(episodes, target)),
    "direct, poor model": lambda episodes, target: direct(episodes, target, new.q / 2),
    "doubly robust, poor model": lambda episodes, target: doubly_robust(episodes, target, new.q / 2),
    "yours": estimate_value,
}
for name, estimator in estimators.items():
    found = np.array([estimator(each, new.probs) for each in logs])
    label = f"{name}: RMS error {np.sqrt(np.mean((found - new.value) ** 2)):.2f}"
    plt.plot(found, [label] * len(found), "o", alpha=0.4)
plt.axvline(new.value, color="black", lw=1)
plt.xlabel("estimate of the new controller's value")
plt.show()
check("estimate_value")
