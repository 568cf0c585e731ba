"""The registered network envs."""

from ..core.env import SwapEnv
from ..core.vector_env import SwapVectorEnv
from ..jit.decorators import bind
from .batched_step import can_step_in_blocks, new_block, step_in_blocks
from .model import NetworkModel


class SwapNetworkEnv(SwapEnv):
    """Swap stations under one operator, who may ship full and empty batteries between them.

    Each station runs as in `SwapStation-v0`. Shipped batteries leave before the hour's drivers arrive.

    ## Action space

    One `MultiDiscrete`: the starts of each station, then the full batteries for each ordered pair of
    stations, then the empty ones. Pairs go row by row, and only those with a route count: `model.roads`
    lists them, and `model.join_action` builds an action from matrices. Clipping settles starts first, and
    then shipments in the order of their destinations.

    ## Observation space

    `Box(-1, 1, float32)`. `decode(obs)` gives raw values by name, with an entry for each station.

    | Entry | Value |
    | --- | --- |
    | `hour`, `price_level` | as for a station; the level is shared by all |
    | `stock_i`, `empty_i` | over the batteries of its connected part of the network |
    | `charging_i_n` | batteries that have had n hours in a bay, over the bays |
    | `full_due_i_n`, `empty_due_i_n` | usable there in n hours, over the same |
    | `price`, `mean_demand`, `day_sin`, `day_cos` | as for a station, for the network as a whole |
    | `position_i`, `own_empty_i` | full batteries held or coming, and empties, over the station's size |

    ## Rewards

    Minus the stations' costs, `ship_cost` for each battery, and `dispatch_cost` for each direction used.
    The last reward settles each station as a single one does, with empties on the road at their destination.

    ## Start and end

    Each station starts with its `batteries`, all full. The episode is `terminated` after `horizon` hours.

    ## Info

    As for a station, summed, with `reward_shipping`, `shipped_full` and `shipped_empty`.

    ## Arguments

    `scenario` ("default", "pair", "towns" or "bay-area"), `render_mode`, `on_infeasible`, and any field of
    the scenario: `stations`, `travel_time`, `ship_cost`, `routes`, `dispatch_cost`, `price_levels`,
    `price_persistence`, `horizon` and `discount`. `routes=[[0, 1], [2, 3]]` names the pairs of stations that
    may ship, both ways; by default all may.

    >>> import gymnasium as gym
    >>> env = gym.make("swapgym:SwapNetwork-v0", scenario="pair").unwrapped
    >>> obs, _ = env.reset(seed=0)
    >>> env.step(env.model.join_action(starts=0, full=[[0, 2], [0, 0]]))[4]["reward_shipping"]
    -1.5
    """

    model_class = NetworkModel


class SwapNetworkVectorEnv(SwapVectorEnv):
    """Many networks in one compiled loop. See `SwapNetworkEnv`."""

    model_class = NetworkModel
    model: NetworkModel

    def _bind_step(self) -> None:
        model = self.model
        if not can_step_in_blocks(model, self.num_envs):
            return super()._bind_step()
        self._before_first_step()
        buffers = (self._states, self._rng_states, self._ended, new_block(model))
        step_args = (model.step_spec, model.step_params, *buffers)
        self._use(bind(step_in_blocks, step_args, model.choices[None].copy(), *self._outputs()), step_args)
