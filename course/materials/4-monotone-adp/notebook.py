# %% [answer]

# %%
import matplotlib.pyplot as plt
import numpy as np

import swapgym
from swapgym.course.problems import Lattice

env = practice_env()
view, iterations = swapgym.tabular(env), lesson.budget

# %% [markdown]
# ## Step 1: look at an hour
# `problem` is what your `train` is given. With `later` all 0, a Q-value is just the hour's expected reward.

# %%
problem = Lattice(env, iterations)
q = problem.q_values(0, problem.start, np.zeros(problem.shape))
print("An hour's values have the shape", problem.shape, "and there are", len(q), "actions.")
print("From", problem.start, "the greedy action is", view.model.action_words(view.actions[q.argmax()]))
print("One next state is", problem.sample(0, problem.start, q.argmax(), np.random.default_rng(0)))

# %% [markdown]
# ## Step 2: write `harmonic` and `project`

# %% [answer] harmonic

# %% [answer] project

# %%
check("harmonic", "project")

# %% [markdown]
# ## Step 3: write `train` without the projection

# %% [answer] train

# %%
check("forward_passes")

# %% [markdown]
# ## Step 4: add the projection
# Change `train` above, and run its cell again.

# %%
check("uses_projection", "train")

# %% [markdown]
# ## Step 5: see what the projection buys

# %%
budgets, learnt = [round(iterations * factor) for factor in (0.01, 0.03, 0.1, 0.3, 1, 3, 10)], {}
for name, monotone in (("plain", False), ("monotone", True)):
    gaps = []
    for passes in budgets:
        problem = Lattice(env, passes)
        learnt[name] = np.asarray(train(problem, monotone, np.random.default_rng(0)))
        gaps.append(100 * swapgym.evaluate(view.agent(problem.greedy(learnt[name])), env, exact=True).gap)
    plt.semilogx(budgets, gaps, "o-", label=name)
plt.gca().set(xlabel="passes", ylabel="gap, percent")
plt.legend()
plt.show()

# %% [markdown]
# Here are the values halfway through the episode, after the longest run. Yours are too low in states that a
# good policy seldom reaches, and that costs it little. Where do the true ones cross?

# %%
learnt["true"] = swapgym.solve(env).state_values(view.states).reshape(-1, *problem.shape)
figure, panels = plt.subplots(1, 3, figsize=(10, 3), sharey=True)
for axes, (name, values) in zip(panels, learnt.items(), strict=True):
    axes.plot(values[problem.hours // 2], label=[f"{full} full" for full in range(problem.shape[1])])
    axes.set(title=name, xlabel="grade")
panels[0].set(ylabel="value")
panels[-1].legend()
plt.show()
