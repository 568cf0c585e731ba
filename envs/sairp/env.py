"""The registered SAIRP envs."""

from ..core.env import SwapEnv
from ..core.vector_env import SwapVectorEnv
from .model import SairpModel


class SairpEnv(SwapEnv):
    """The stochastic scheduling, allocation and inventory replenishment problem of Asadi and Nurre Pinkley.

    Each hour the operator charges or discharges batteries, which wears them, and replaces some. A swap
    earns more the higher the batteries' mean capacity is. Demand that finds no full battery is lost.

    ## Action space

    `MultiDiscrete([2 * plugs + 1, batteries + 1])`. The first entry is `plugs` plus the batteries to charge,
    or minus those to discharge. The second is the empty batteries to replace. Clipping settles the second
    entry first.

    ## Observation space

    `Box(-1, 1, float32)`. `decode(obs)` gives the raw values by name.

    | Entry | Value |
    | --- | --- |
    | `hour` | over `horizon` |
    | `price_level` | always 0, as prices are known |
    | `full` | full batteries, over `batteries` |
    | `grade` | mean capacity, from 0 (`min_capacity`) to 1 (new); below 0 once worn out |
    | `charge_cost`, `mean_demand` | this hour's, from -1 (the lowest) to 1 (the highest) |
    | `day_sin`, `day_cos` | the time of day |

    ## Rewards

    The revenue of swaps and discharging, less the cost of charging and replacing. The last reward adds the
    revenue of one swap for each full battery.

    ## Start and end

    All batteries start full and new. The episode is `terminated` after `horizon` hours, or as soon as the
    mean capacity falls below `min_capacity`, after which nothing more is earned.

    ## Info

    `reward_swaps`, `reward_energy`, `reward_replacement` and `reward_end` add up to the reward. `arrivals`,
    `served`, `charged`, `discharged`, `replaced` and `worn_out` count. `clipped` says whether the action was.

    ## Arguments

    `scenario` (`swapgym list` names them; by default "modest-22"),
    `render_mode`, `on_infeasible`, and any field of the scenario: `batteries`, `plugs`, `min_capacity`,
    `capacity_step`, `degradation`, `swap_revenue`, `replacement_cost`, `charge_cost`, `discharge_revenue`,
    `demand` or `demand_pmf`, `horizon`, `max_replacements`, `capacity_rounding` and `first_day`.

    >>> import gymnasium as gym
    >>> env = gym.make("swapgym:SAIRP-v0")
    >>> obs, _ = env.reset(seed=0)
    >>> obs, *_ = env.step([7 - 1, 0])  # discharge one battery
    >>> env.unwrapped.decode(obs)["capacity"]
    0.998
    """

    model_class = SairpModel


class SairpVectorEnv(SwapVectorEnv):
    """Many SAIRP stations in one compiled loop. See `SairpEnv`."""

    model_class = SairpModel
