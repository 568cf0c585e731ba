"""Registering problems: ours, and in the same way a user's."""

import gymnasium as gym

from .core.problem_spec import PROBLEMS, ProblemSpec
from .utils import source_code  # noqa: F401  (it notes the time of the import)


def register(spec: ProblemSpec, entry_point: str, vector_entry_point: str) -> None:
    PROBLEMS[spec.id] = spec
    # Our envs check call order and actions themselves, at a fraction of the wrappers' cost.
    gym.register(
        spec.id,
        entry_point=entry_point,
        vector_entry_point=vector_entry_point,
        order_enforce=False,
        disable_env_checker=True,
    )


def register_envs() -> None:
    if not hasattr(gym.vector, "AutoresetMode"):  # another library's pin can put an old one back
        raise ImportError(
            f"swapgym needs gymnasium 1.2.2 or later, not {gym.__version__}; upgrade it with pip"
        )
    register(
        ProblemSpec(
            id="SwapStation-v0",
            model="swapgym.envs.station.model:StationModel",
            summary="When to charge, under uncertain demand and prices",
            backup="swapgym.agents.station.backup:StationBackup",
            sizing="swapgym.agents.sizing:size_station",
            baselines="swapgym.baselines.station:BASELINES",
            plot="swapgym.agents.station.plot:draw",
        ),
        entry_point="swapgym.envs.station.env:SwapStationEnv",
        vector_entry_point="swapgym.envs.station.env:SwapStationVectorEnv",
    )
    register(
        ProblemSpec(
            id="SAIRP-v0",
            model="swapgym.envs.sairp.model:SairpModel",
            summary="When to charge, discharge and replace batteries that wear",
            backup="swapgym.agents.sairp.backup:SairpBackup",
            adp="swapgym.agents.sairp.adp:adp",
            planner="swapgym.agents.sairp.planner:planner_of",
            reference_agents="swapgym.agents.sairp.adp:reference_agents",
            baselines="swapgym.baselines.sairp:BASELINES",
            plot="swapgym.agents.sairp.plot:draw",
        ),
        entry_point="swapgym.envs.sairp.env:SairpEnv",
        vector_entry_point="swapgym.envs.sairp.env:SairpVectorEnv",
    )
    register(
        ProblemSpec(
            id="SwapNetwork-v0",
            model="swapgym.envs.network.model:NetworkModel",
            summary="Stations that ship batteries to each other",
            backup="swapgym.agents.network.backup:NetworkBackup",
            adp="swapgym.agents.network.spar:adp",
            reference_agents="swapgym.agents.network.spar:reference_agents",
            bound="swapgym.agents.network.fluid:return_bound",
            sizing="swapgym.agents.network.sizing:size",
            baselines="swapgym.baselines.network:BASELINES",
            plot="swapgym.agents.network.plot:draw",
        ),
        entry_point="swapgym.envs.network.env:SwapNetworkEnv",
        vector_entry_point="swapgym.envs.network.env:SwapNetworkVectorEnv",
    )
    register(
        ProblemSpec(
            id="ChargingHub-v0",
            model="swapgym.envs.hub.model:HubModel",
            summary="A plug-in station with solar panels and storage",
            backup="swapgym.agents.hub.backup:HubBackup",
            sizing="swapgym.agents.hub.sizing:size",
            baselines="swapgym.baselines.hub:BASELINES",
            plot="swapgym.agents.hub.plot:draw",
        ),
        entry_point="swapgym.envs.hub.env:ChargingHubEnv",
        vector_entry_point="swapgym.envs.hub.env:ChargingHubVectorEnv",
    )
    register(
        ProblemSpec(
            id="HydrogenSiting-v0",
            model="swapgym.envs.hydrogen.model:HydrogenModel",
            summary="Where to turn wind into hydrogen",
            solver="swapgym.agents.hydrogen.siting:solve",
            baselines="swapgym.baselines.hydrogen:BASELINES",
            plot="swapgym.agents.hydrogen.plot:draw",
        ),
        entry_point="swapgym.envs.hydrogen.env:HydrogenSitingEnv",
        vector_entry_point="swapgym.envs.hydrogen.env:HydrogenSitingVectorEnv",
    )
