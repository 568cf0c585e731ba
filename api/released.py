"""Where the import paths and names of swapgym 0.1.0 are now. `forwarding.py` makes them all work.

Programs, pickles and saved specs hold these, so a row is never removed. Every path leaves out "swapgym.".
When something that was released moves or is renamed, add a row, or correct the right side of its row:

    "old.module": "new.module"
    "old.module:name": "new.module:name"
    "old.module:Class.member": "new_member"
    "old.module:name": Removed("what to use instead")

A name needs no row while it keeps its spelling and goes with its module. Left sides are spelt as released.
"""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.figure import Figure

    from .agents.plan import Plan


class Removed(NamedTuple):
    """A name that has no equivalent, and that the documentation never showed."""

    advice: str


def draw_plan(figure: "Figure", plan: "Plan") -> None:
    plan.draw(figure)


def bootstrap_interval(values: "np.ndarray") -> tuple[float, float]:
    """The 95% percentile interval of the mean."""
    import numpy as np
    from scipy import stats

    if values.min() == values.max():
        return float(values[0]), float(values[0])
    found = stats.bootstrap((np.sort(values),), np.mean, method="percentile", rng=0).confidence_interval
    return float(found.low), float(found.high)


Finished = Iterator[tuple[object, object]]  # each job of a suite with its future

HOUR_NAME = re.compile(
    r"(?:h|he|hr|hour|hour ending|stunde|ora|hora)? ?(\d\d?)(?: 00){0,2}(?: (?:\d\d?(?: 00)?|h))? ?([abx]?)$"
)

RELEASED: dict[str, str | Removed] = {
    # Modules
    "agents.backup": "agents.dp.backup",
    "agents.dynamic_programming": "agents.dp.algorithms",
    "agents.hydrogen.pricing": "agents.hydrogen.subproblem",
    "agents.lanes": "envs.jit.simd",
    "agents.lookahead": "agents.dp.q_values",
    "agents.monotone_adp": "agents.adp.monotone",
    "agents.optimal": "agents.dp.optimal",
    "agents.stepsizes": "agents.adp.stepsizes",
    "agents.tabular": "agents.dp.tabular",
    "agents.tabular_view": "agents.dp.tabular_view",
    "baselines.datasets": "baselines.learning.datasets",
    "baselines.evaluation": "evaluation.scoring",
    "baselines.exact": "evaluation.exact",
    "baselines.hub.rules": "baselines.hub.thresholds",
    "baselines.policies": "evaluation.policies",
    "baselines.random_agent": "agents.random_agent",
    "baselines.report": "evaluation.report",
    "baselines.sampling": "evaluation.sampling",
    "baselines.sheets": "envs.utils.sheets",
    "envs.chance": "envs.core.rng",
    "envs.charts": "envs.utils.charts",
    "envs.clock": "envs.utils.clock",
    "envs.compiled": "envs.jit.decorators",
    "envs.config": "envs.core.config",
    "envs.data.picture": "envs.data.plot",
    "envs.data.sources": "envs.data.unpacking",
    "envs.demand": "envs.core.demand",
    "envs.distances": "envs.utils.distances",
    "envs.documents": "envs.utils.documents",
    "envs.episodes": "envs.core.episodes",
    "envs.extras": "envs.utils.extras",
    "envs.fields": "envs.utils.fields",
    "envs.files": "envs.utils.files",
    "envs.helper_compiler": "envs.jit.helper_compiler",
    "envs.hints": "envs.jit.hints",
    "envs.hub.figures": "envs.hub.source_data",
    "envs.hub.picture": "envs.hub.rendering",
    "envs.hub.storage": "envs.hub.energy_storage",
    "envs.hydrogen.figures": "envs.hydrogen.source_data",
    "envs.hydrogen.picture": "envs.hydrogen.rendering",
    "envs.inputs": "envs.data.scenario_files",
    "envs.kernel_cache": "envs.jit.kernel_cache",
    "envs.market": "envs.data.market",
    "envs.model": "envs.core.model",
    "envs.network.picture": "envs.network.rendering",
    "envs.outcomes": "envs.core.outcomes",
    "envs.palette": "envs.utils.palette",
    "envs.prices": "envs.core.prices",
    "envs.programs": "envs.utils.linear_programs",
    "envs.progress": "envs.utils.progress",
    "envs.sairp.figures": "envs.sairp.source_data",
    "envs.sairp.picture": "envs.sairp.rendering",
    "envs.shell": "envs.core.base_env",
    "envs.single": "envs.core.single",
    "envs.station.figures": "envs.station.source_data",
    "envs.station.picture": "envs.station.rendering",
    "envs.stepping": "envs.core.stepping",
    "envs.text": "envs.utils.text",
    "envs.vector": "envs.core.vector",
    "envs.viewer": "envs.core.viewer",
    # Names
    "envs.data.reading:by_hour": "envs.data.hourly:by_hour",
    "envs.data.reading:hour_starts": "envs.data.hourly:hour_starts",
    "envs.data.reading:short_name": "envs.data.cells:short_name",
    "envs.data.tables:HOUR_NAME": "released:HOUR_NAME",
    "agents.backup:backup_class": "agents.dp.generic_backup:backup_class",
    "agents.solving:size": "agents.sizing:size",
    "course.grading:as_csv": "course.grades:as_csv",
    "course.grading:as_gradescope": "course.grades:as_gradescope",
    "course.harness:WrongTypeError": "course.calls:WrongTypeError",
    "course.harness:call": "course.calls:call",
    "course.harness:call_for_policy": "course.calls:call_for_policy",
    "course.harness:call_in_place": "course.calls:call_in_place",
    "course.harness:call_in_states": "course.calls:call_in_states",
    "course.harness:numbers": "course.calls:numbers",
    "agents.station.plot:draw_plan": "released:draw_plan",
    "baselines.suite.runner:Finished": "released:Finished",
    "baselines.suite.standings:bootstrap_interval": "released:bootstrap_interval",
    "baselines.catalog:baseline_makers": "agents.solving:baseline_makers",
    "baselines.loading:import_file": "envs.utils.importing:import_file",
    "baselines.evaluation:affordable": "evaluation.rivals:affordable",
    "baselines.evaluation:best_known": "evaluation.rivals:best_known",
    "baselines.policies:adapt": "evaluation.routes:adapt",
    "baselines.policies:on_model": "evaluation.stacks:on_model",
    "envs.compiled:Team": "envs.jit.threads:WorkerPool",
    "envs.compiled:core_count": "envs.jit.threads:core_count",
    "envs.compiled:share": "envs.jit.threads:share",
    "envs.compiled:thread_team": "envs.jit.threads:worker_pool",
    "envs.model:model_of": "envs.core.unwrapping:model_of",
    "envs.outcomes:Odds": "envs.core.outcomes:Distributions",
    "envs.outcomes:odds_of": "envs.core.outcomes:distributions_of",
    "envs.registry:PROBLEMS": "envs.core.problem_spec:PROBLEMS",
    "envs.registry:model_class": "envs.core.problem_spec:model_class",
    "envs.sairp.dynamics:coin_odds": "envs.sairp.dynamics:event_probability",
    "envs.shell:Shell": "envs.core.base_env:BaseEnv",
    "envs.stepping:Frame": "envs.core.stepping:StepSpec",
    "envs.stepping:NO_COIN": "envs.core.stepping:NO_EVENT",
    "envs.stepping:coin_odds": "envs.core.stepping:event_probability",
    "agents.network.flow:value_margins": "agents.network.flow_margins:value_margins",
    "envs.stepping:play": "envs.core.stepping:sample_step",
    "wrappers.transform:masks_of": "envs.core.plain_loop:masks_of",
    # What each problem's package offered, before `ProblemSpec` listed it
    "agents.hub:BACKUP": "agents.hub.backup:HubBackup",
    "agents.hub:HubBackup": "agents.hub.backup:HubBackup",
    "agents.hub:size": "agents.hub.sizing:size",
    "agents.hydrogen:solve": "agents.hydrogen.siting:solve",
    "agents.network:BACKUP": "agents.network.backup:NetworkBackup",
    "agents.network:NetworkBackup": "agents.network.backup:NetworkBackup",
    "agents.network:adp": "agents.network.spar:adp",
    "agents.network:reference_agents": "agents.network.spar:reference_agents",
    "agents.network:return_bound": "agents.network.fluid:return_bound",
    "agents.network:size": "agents.network.sizing:size",
    "agents.network.sizing:ALONE_SHARE": "agents.network.equipment_search:ALONE_SHARE",
    "agents.network.sizing:FEWEST_WEEKS": "agents.network.equipment_search:FEWEST_WEEKS",
    "agents.network.sizing:PATIENCE": "agents.network.equipment_search:PATIENCE",
    "agents.network.sizing:ROUNDS": "agents.network.equipment_search:ROUNDS",
    "agents.network.sizing:STATION_EPISODES": "agents.network.equipment_search:STATION_EPISODES",
    "agents.network.sizing:STATION_WEEKS": "agents.network.equipment_search:STATION_WEEKS",
    "agents.network.sizing:STEPS": "agents.network.equipment_search:STEPS",
    "agents.sairp:BACKUP": "agents.sairp.backup:SairpBackup",
    "agents.sairp:SairpBackup": "agents.sairp.backup:SairpBackup",
    "agents.sairp:adp": "agents.sairp.adp:adp",
    "agents.sairp:planner_of": "agents.sairp.planner:planner_of",
    "agents.sairp:reference_agents": "agents.sairp.adp:reference_agents",
    "agents.station:BACKUP": "agents.station.backup:StationBackup",
    "agents.station:BATTERY_COST": "agents.station.sizing:BATTERY_COST",
    "agents.station:BAY_COST": "agents.station.sizing:BAY_COST",
    "agents.station:StationBackup": "agents.station.backup:StationBackup",
    "agents.station:check_sizeable": "agents.station.sizing:check_sizeable",
    "agents.station:size": "agents.sizing:size_station",
    "agents.station:size_exactly": "agents.station.sizing:size_exactly",
    # Members, which subclasses may also override under either name
    "agents.base:Agent.lottery": "action_distribution",
    "envs.model:Model.frame": "step_spec",
    "envs.model:Model.has_coin": "has_event",
    # Gone
    "baselines.policies:BatchPolicy": Removed("`adapt(policy, env)` makes an agent of any policy"),
    "baselines.policies:StatePolicy": Removed("`adapt(policy, env)` makes an agent of any policy"),
    "baselines.policies:StepPolicy": Removed("`swapgym.evaluate` takes such a policy as it is"),
    "baselines.policies:active_wrappers": Removed("`swapgym.evaluate` follows any wrapper by itself"),
    "baselines.sampling:scripted_actions": Removed("read `env.unwrapped.last_action` after each step"),
    "envs.registry:Problem": Removed("`swapgym.ProblemSpec` describes a problem, with other fields"),
    "envs.registry:problem_module": Removed("a problem's `ProblemSpec` lists its parts"),
}
