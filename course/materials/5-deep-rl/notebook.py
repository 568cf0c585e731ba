# %% [answer]

# %%
import gymnasium as gym
import matplotlib.pyplot as plt

import swapgym
from swapgym.baselines.learning.sb3.training import GapCallback
from swapgym.course.rubrics.deep_rl import NETWORK

# %% [markdown]
# ## Step 1: write `advantages`

# %% [answer] advantages

# %%
check("advantages")

# %% [markdown]
# ## Step 2: write `train`, and watch the gap fall
# The report gives the exact gap. The curve is estimated from 2,000 episodes, so it ends a little off that.

# %% [answer] train

# %%
env = practice_env()
print("An observation holds", *env.unwrapped.observation_names)
callback = GapCallback(practice_env(), every=10_000, episodes=2000)
model = train(env, 0, callback)
print(swapgym.evaluate(model, env, exact=True))
plt.plot([steps for steps, _ in callback.curve], [100 * report.gap for _, report in callback.curve], "o-")
plt.gca().set(xlabel="steps", ylabel="gap, percent", ylim=0)
plt.show()

# %% [markdown]
# The check trains again, on one core, so it takes about as long.

# %%
check("train")

# %% [markdown]
# ## Step 3: write `network_policy`

# %% [answer] network_policy

# %%
pair = gym.make("SwapNetwork-v0", **NETWORK)
mine = network_policy(pair)
policies = {
    **swapgym.make_baselines(pair, "never-ship"),
    "yours": mine if hasattr(mine, "predict") else swapgym.batched(mine),
}
gaps = [100 * swapgym.evaluate(policy, pair, exact=True).gap for policy in policies.values()]
plt.bar(list(policies), gaps)
plt.ylabel("gap, percent")
plt.show()

# %% [markdown]
# Until you have full marks, the feedback names the states in which your policy loses most.

# %%
check("network_policy")
