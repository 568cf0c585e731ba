# %% [answer]

# %%
import matplotlib.pyplot as plt

import swapgym
from swapgym.course.policy_values import epsilon_optimal
from swapgym.course.rubrics.prediction import EPSILON, features_of

view = swapgym.tabular(practice_env())
manager, all_features = epsilon_optimal(view, EPSILON), features_of(view)  # manager.v has the exact values
log = manager.sample(lesson.budget)
by_hand = Episode(states=np.array([0, 1, 2]), actions=np.zeros(3, int), rewards=np.array([-2.0, -6.0, -1.0]))

# %% [markdown]
# ## Step 1: look at an episode

# %%
print("states ", log[0].states, "\nrewards", log[0].rewards.round(1))
print("Its first state is", view.decode(log[0].states[0]))
print(f"That state's exact value is {manager.v[log[0].states[0]]:.1f}.")
totals = [each.rewards.sum() for each in log]
print(
    f"Whole episodes return from {min(totals):.0f} to {max(totals):.0f}, and {np.mean(totals):.1f} on "
    "average."
)

# %% [markdown]
# ## Step 2: write `discounted_returns` and `monte_carlo`

# %% [answer] discounted_returns

# %% [answer] monte_carlo

# %%
print("By hand: -9, -7, -1. Yours:", monte_carlo([by_hand], 3, 1.0))
check("discounted_returns", "monte_carlo")

# %% [markdown]
# ## Step 3: write `td_zero` and `td_lambda`

# %% [answer] td_zero

# %% [answer] td_lambda

# %%
print("TD(0) by hand: -1, -3, -0.5. Yours:", td_zero([by_hand], 3, 1.0, 0.5))
print("TD(0.5) by hand: -2.625, -3.25, -0.5. Yours:", td_lambda([by_hand], 3, 1.0, 0.5, 0.5))
check("td_zero", "td_lambda")

# %% [markdown]
# Here is the true error after one pass over 500 episodes, for each λ and α.

# %%
longer, step_sizes = manager.sample(500), [0.05, 0.1, 0.2, 0.4, 0.6, 0.8]
for decay in (0, 0.5, 0.8, 1):
    tables = [td_lambda(longer, view.n_states, 1.0, size, decay) for size in step_sizes]
    plt.plot(step_sizes, [manager.rms_error(table) for table in tables], "o-", label=f"λ = {decay}")
plt.axhline(manager.rms_error(monte_carlo(longer, view.n_states, 1.0)), color="black", label="Monte Carlo")
plt.gca().set(xlabel="step size", ylabel="RMS error to the exact values", ylim=0)
plt.legend()
plt.show()

# %% [markdown]
# ## Step 4: write `linear_td_lambda`
# With one feature for each state, it is the table again.

# %% [answer] linear_td_lambda

# %%
print("By hand: -2.625, -3.25, -0.5. Yours:", linear_td_lambda([by_hand], np.eye(3), 1.0, 0.5, 0.5))
check("linear_td_lambda")

# %% [markdown]
# ## Step 5: write `estimate_values`
# In the plot each dot is a state, and a larger dot is one that the manager visits more often.

# %% [answer] estimate_values

# %%
estimates = {"Monte Carlo": monte_carlo(log, view.n_states, 1.0), "yours": estimate_values(log, all_features)}
for name, estimate in estimates.items():
    label = f"{name}: RMS error {manager.rms_error(estimate):.1f}"
    plt.scatter(manager.v, estimate, s=200 * manager.visits, alpha=0.6, label=label)
plt.axline((0, 0), slope=1, color="black", lw=1)
plt.gca().set(xlabel="exact value", ylabel="estimate")
plt.legend()
plt.show()
check("estimate_values")
