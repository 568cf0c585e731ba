# %% [answer]

# %%
import matplotlib.pyplot as plt
import numpy as np

import swapgym
from swapgym.course.problems import dense_arrays, endless_station
from swapgym.course.rubrics.planning import ENDLESS

# %% [markdown]
# ## Step 1: look at the model

# %%
env = practice_env()
rewards, transitions, end_values = dense_arrays(env)
view = swapgym.tabular(env)
print("rewards", rewards.shape, "transitions", transitions.shape, "end_values", end_values.shape)
print("In hour 0, state 1 is", view.decode(1))
print("Its actions' expected rewards are", rewards[0, 1].round(2))

# %% [markdown]
# ## Step 2: write `backward_induction`

# %% [answer] backward_induction

# %%
check("backward_induction")

# %%
values = np.asarray(backward_induction(rewards, transitions, end_values)[0])
true = swapgym.solve(env).state_values(view.states).reshape(rewards.shape[:2])
plt.plot(true.mean(axis=1), label="true")
plt.plot(values[:-1].mean(axis=1), ".", label="yours")
plt.gca().set(xlabel="hour", ylabel="mean value over the states")
plt.legend()
plt.show()

# %% [markdown]
# ## Step 3: write `value_iteration`
# Each outcome is `(probability, next_state, reward, terminated)`.

# %% [answer] value_iteration

# %%
endless = practice_env(**ENDLESS, discount=0.9)
P = endless_station(endless)
print(f"{len(P)} states. Some outcomes of action 1 in state 4:", *P[4][1][:3], sep="\n")
check("value_iteration")

# %% [markdown]
# ## Step 4: stop at the right time
# Change `value_iteration` above, and run its cell again. Your error must stay below the dashed line.

# %%
true = swapgym.solve(endless, tolerance=1e-10).state_values(swapgym.tabular(endless).states)
true = np.append(true, 0)  # for the closed station
tolerances = [10, 1, 0.1, 0.01, 0.001]
found = [np.asarray(value_iteration(P, 0.9, tolerance)[0]) for tolerance in tolerances]
plt.loglog(tolerances, [np.abs(values - true).max() for values in found], "o-", label="your largest error")
plt.loglog(tolerances, tolerances, "--", label="allowed")
plt.xlabel("tolerance")
plt.legend()
plt.show()
check("stopping_rule")

# %% [markdown]
# ## Step 5: a station that may close
# This is a task for `value_iteration` too.

# %%
print(*endless_station(endless, closing=0.1)[4][1][:2], sep="\n")
check("terminated")

# %% [markdown]
# ## Step 6: policy iteration and the linear program
# These are optional, unless your course gives them points.

# %% [answer] policy_iteration

# %%
check("policy_iteration")

# %% [answer] linear_program

# %%
check("linear_program")
