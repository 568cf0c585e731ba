"""The registered hydrogen-siting envs."""

from ..core.env import SwapEnv
from ..core.vector_env import SwapVectorEnv
from .model import HydrogenModel


class HydrogenSitingEnv(SwapEnv):
    """A wind producer places electrolysis plants, after Barnett.

    City by city, the agent opens a plant, joins one, or under market selection passes. Nothing is random: the
    rewards add up to the expected profit of an hour.

    ## Action space

    `Discrete(cities + 1)`. 0 passes. In the turn of city i, counted from 0, i + 1 opens a plant, and a
    smaller k joins the one that city k - 1 opened. A plant that does not exist, or that the wind cannot
    supply, is clipped to passing, or under proportional allocation to opening one.

    ## Observation space

    `Box(-1, 1, float32)`. `decode(obs)` gives the raw values by name.

    | Entry | Value |
    | --- | --- |
    | `hour` | the number of the city whose turn it is, over the cities |
    | `price_level` | always 0 |
    | `plant_of_i` | city i's action, over i + 1; 0 until its turn |
    | `demand`, `north`, `east`, `profit_alone` | this city's, from -1 (the lowest) to 1 (the highest) |

    ## Rewards

    The change of the expected profit. With several service levels, the last reward moves to the best of them.

    ## Start and end

    There are no plants at first. The episode is `terminated` after the last city.

    ## Info

    `reward_sales`, `reward_equipment`, `reward_subsidies` (the regulator's cost) and `reward_end` (always 0)
    add up to the reward. `plants`, `cities_served` and `kg_served` count what the step adds.

    ## Arguments

    `scenario` ("spain-1" to "spain-12", "proportional" or "tiny"; by default "spain-7"), `render_mode`,
    `on_infeasible`, and any of its fields.

    A plant stands idle while electricity is expensive, and is built larger to make up for that. With
    `idle_hours="ignored"` it is not, as in the thesis's section 4.2. It then delivers less than its cities'
    demand, although `kg_served` and the price subsidy count all of it.

    >>> import gymnasium as gym
    >>> env = gym.make("swapgym:HydrogenSiting-v0")
    >>> obs, _ = env.reset(seed=0)
    >>> env.step(1)[4]["plants"]  # in Madrid
    1
    """

    model_class = HydrogenModel


class HydrogenSitingVectorEnv(SwapVectorEnv):
    """Many sitings in one compiled loop. See `HydrogenSitingEnv`."""

    model_class = HydrogenModel
