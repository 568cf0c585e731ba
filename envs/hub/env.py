"""The registered charging-hub envs."""

from ..core.env import SwapEnv
from ..core.vector_env import SwapVectorEnv
from .model import HubModel


class ChargingHubEnv(SwapEnv):
    """A plug-in charging station with solar panels, and a battery or GLIDES as storage.

    Each hour the operator sees the price, the sun and the cars, and runs the storage and the cars' charging.
    A car that is put off keeps its slot, and the free slots block new cars as an Erlang-loss queue does.

    ## Action space

    `MultiDiscrete([2 * most + 1, slots + 1])`, where `most` is a quarter of `storage_steps`. The first entry
    is `most` plus the steps to store, or minus those to release. The second is the cars to charge. Clipping
    settles the first entry first: less than a tenth of the steps is no move, and the grid must carry the hour
    alone.

    ## Observation space

    `Box(-1, 1, float32)`. `decode(obs)` gives the raw values by name.

    | Entry | Value |
    | --- | --- |
    | `hour`, `price_level` | as for a station |
    | `stored`, `cars`, `sun` | the storage's step, the cars, and the sun's level, each over its highest |
    | `price`, `mean_demand`, `mean_sun` | this hour's, from -1 (the lowest possible) to 1 (the highest) |
    | `day_sin`, `day_cos` | the time of day |

    ## Rewards

    What the cars pay, less the grid's bill, the storage's wear and the cost of waiting. The last reward
    brings the storage back to half at the mean price.

    ## Start and end

    The storage starts half full, with no cars. The episode is `terminated` after `horizon` hours.

    ## Info

    `reward_cars`, `reward_grid`, `reward_wear`, `reward_waiting` and `reward_end` add up to the reward.
    `arrivals`, `served`, `blocked` and `waiting` count cars. `clipped` says whether the action was.

    ## Discharging cars

    With `discharge_kwh`, a car can give that much from its battery. It is then drained: it keeps its slot,
    and must be refilled before it is charged, which may be in the same hour. `discharge_efficiency` (0.95)
    applies each way, and its owner gets `discharge_fee` (0.016) per kWh that reaches the hub.

    The action gains a third entry: `slots` plus the cars to discharge, or minus those to refill. Clipping
    settles it before the cars to charge. The observation gains `drained`, after `sun`. `info` gains
    `reward_discharge` and the count `discharged`. The last reward refills drained cars at the mean price.

    ## Arguments

    `scenario` ("default", "glides", "tiny", "paper" or "trader"), `render_mode`, `on_infeasible`, and any of
    its fields.

    >>> import gymnasium as gym
    >>> env = gym.make("swapgym:ChargingHub-v0").unwrapped
    >>> obs, _ = env.reset(seed=0)
    >>> env.decode(env.step([5 + 2, 0])[0])["stored_kwh"]
    240.0
    """

    model_class = HubModel


class ChargingHubVectorEnv(SwapVectorEnv):
    """Many hubs in one compiled loop. See `ChargingHubEnv`."""

    model_class = HubModel
