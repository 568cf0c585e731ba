# %% [answer]

# %%
import matplotlib.pyplot as plt
import numpy as np

import swapgym

env = practice_env(render_mode="ansi")
station, decode = env.unwrapped.config, env.unwrapped.decode

# %% [markdown]
# ## Step 1: look at an hour
# `now` and `station` are what your functions are given. Change the action, and run the cell again.

# %%
obs, _ = env.reset(seed=0)
for _ in range(min(18, station.horizon - 1)):
    obs, *_ = env.step(0)
now = decode(obs)
print(env.render(), now, sep="\n")
obs, reward, terminated, truncated, info = env.step(now["max_starts"])
print(f"\n{info['arrivals']} drivers arrived, and the reward was {reward:.2f}.")

# %% [markdown]
# ## Step 2: write `hour_cost`

# %% [answer] hour_cost

# %%
check("hour_cost")

# %% [markdown]
# ## Step 3: write `policy`, and compare it with the best one
# Both meet the same drivers and prices. When does the best policy let its stock run down?

# %% [answer] policy


# %%
def yours(obs: np.ndarray) -> int:
    return np.clip(policy(decode(obs), station), 0, station.bays)


optimum = swapgym.solve(env)
figure, (prices, stocks) = plt.subplots(2, sharex=True)
for name, act in {"yours": yours, "the best": lambda obs: optimum.predict(obs)[0]}.items():
    seen = [env.reset(seed=0)[0]]
    for _ in range(station.horizon - 1):
        seen.append(env.step(act(seen[-1]))[0])
    stocks.plot([decode(obs)["stock"] for obs in seen], label=name)
prices.plot([decode(obs)["price"] for obs in seen], color="black")
prices.set(ylabel="price per MWh")
stocks.set(xlabel="hour", ylabel="stock")
stocks.legend()
plt.show()

# %% [markdown]
# ## Step 4: improve it
# Until you have full marks, the feedback names the states in which your policy loses most.

# %%
check("policy")
