# %% [answer]

# %%
import matplotlib.pyplot as plt
import numpy as np

import swapgym
from swapgym.course.problems import Simulator

station = practice_env()
view, budget = swapgym.tabular(station), lesson.budget

# %% [markdown]
# ## Step 1: play an episode at random
# `env` is what your `train` is given.

# %%
env = Simulator(view, budget)
state, _ = env.reset()
terminated = False
while not terminated:
    action, now = env.action_space.sample(), view.decode(state)
    after, reward, terminated, truncated, _ = env.step(action)
    print(
        f"state {state} (price {now['price']:.0f}, stock {now['stock']}): start {action}, reward {reward:.2f}"
    )
    state = after

# %% [markdown]
# ## Step 2: write the two updates

# %% [answer] q_learning_update

# %% [answer] sarsa_update

# %%
check("q_learning_update", "sarsa_update")

# %% [markdown]
# ## Step 3: write `train` for Q-learning

# %% [answer] train

# %%
check("train")

# %% [markdown]
# ## Step 4: add SARSA
# Change `train` above, and run its cell again.

# %%
check("train_sarsa", "on_policy")

# %% [markdown]
# ## Step 5: watch them learn
# On the right, a learnt value of 0 belongs to a state and action that you never tried.
# Try other step sizes, and another ε.

# %%
true_q = swapgym.solve(station).q_values(view.model.observe(view.states))
figure, (progress, values) = plt.subplots(1, 2, figsize=(10, 4))
budgets = [budget // 100, budget // 30, budget // 10, budget // 3, budget]
for method in ("q-learning", "sarsa"):
    runs = [train(Simulator(view, steps), np.random.default_rng(0), method) for steps in budgets]
    tables = np.asarray(runs)
    gaps = [swapgym.evaluate(view.agent(q.argmax(axis=1)), station, exact=True).gap for q in tables]
    progress.semilogx(budgets, np.multiply(gaps, 100), "o-", label=method)
    values.plot(true_q.ravel(), tables[-1, :-1].ravel(), ".", ms=3)  # without the end state
values.axline((0, 0), slope=1, color="black", lw=1)
values.set(xlabel="true Q-value", ylabel="learnt Q-value")
progress.set(xlabel="steps", ylabel="gap, percent")
progress.legend()
plt.show()
