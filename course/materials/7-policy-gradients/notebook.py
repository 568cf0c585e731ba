# %% [answer]

# %%
import matplotlib.pyplot as plt

import swapgym
from swapgym.course.rubrics.policy_gradients import softmax_policy

view = swapgym.tabular(practice_env())
some_theta = np.random.default_rng(0).normal(size=(view.n_states, view.n_actions))
exact = softmax_policy(view, some_theta)  # with its exact `gradient`, and its exact values `v`
log = exact.sample(2000)
logits_by_hand = np.array([np.log(2), 0, 0])

# %% [markdown]
# ## Step 1: write `softmax` and `grad_log_prob`

# %% [answer] softmax

# %% [answer] grad_log_prob

# %%
print("By hand: 0.5, 0.25, 0.25. Yours:", softmax(logits_by_hand))
print("By hand: -0.5, 0.75, -0.25. Yours:", grad_log_prob(logits_by_hand, 1))
check("softmax", "grad_log_prob")

# %% [markdown]
# ## Step 2: write `policy_gradient`

# %% [answer] policy_gradient

# %%
by_hand = Episode(states=np.array([0]), actions=np.array([1]), rewards=np.array([-6.0]))
print("By hand: -2, 3, -1. Yours:", policy_gradient(np.array([logits_by_hand]), [by_hand], np.array([-10.0])))
check("policy_gradient")

# %% [markdown]
# ## Step 3: write `fit_baseline`, and see what it gains
# On the left, each dot is one logit. On the right, an estimate above the black line has more noise than
# signal. How many episodes does it take to get below it?

# %% [answer] fit_baseline

# %%
baselines = {
    "no baseline": np.zeros(view.n_states),
    "yours": fit_baseline(exact.sample(500, 1), view.n_states),
}
figure, (dots, errors) = plt.subplots(1, 2, figsize=(10, 4))
sizes = [10, 30, 100, 300, 1000, 2000]
for name, fitted in baselines.items():
    estimates = [np.asarray(policy_gradient(some_theta, log[:size], fitted)) for size in sizes]
    dots.plot(exact.gradient.ravel(), estimates[-1].ravel(), ".", ms=4, label=name)
    errors.loglog(sizes, [np.linalg.norm(each - exact.gradient) for each in estimates], "o-", label=name)
dots.axline((0, 0), slope=1, color="black", lw=1)
dots.set(xlabel="exact gradient", ylabel="estimate from 2,000 episodes")
errors.axhline(np.linalg.norm(exact.gradient), color="black", lw=1, label="length of the exact gradient")
errors.set(xlabel="episodes", ylabel="distance from the exact gradient")
errors.legend(loc="lower left")
plt.show()
check("fit_baseline")

# %% [markdown]
# ## Step 4: write `reinforce`
# You may add helper functions to its cell, such as one that plays an episode.

# %% [answer] reinforce

# %%
check("reinforce")

# %% [markdown]
# ## Step 5: watch it learn
# Try other step sizes, and try it with no baseline.

# %%
best = swapgym.solve(practice_env()).value
budgets = [lesson.budget // 30, lesson.budget // 10, lesson.budget // 3, lesson.budget]
learnt = [reinforce(Simulator(view, steps), np.random.default_rng(0)) for steps in budgets]
plt.plot(budgets, [100 * (best - softmax_policy(view, each).value) / abs(best) for each in learnt], "o-")
plt.gca().set(xlabel="steps", ylabel="exact gap, percent", ylim=0)
plt.show()
