"""Monotone backward induction."""

from swapgym.envs.core.fingerprint import require_built_in_rules
from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError
from swapgym.envs.sairp.config import THEOREM_1
from swapgym.envs.sairp.model import SairpModel
from swapgym.wrappers.inspection.unwrapping import EnvLike
from swapgym.wrappers.inspection.wrapper_check import problem_of

from ..dp.algorithms import backward_induction
from ..dp.backup import Backup
from ..dp.optimal import TableAgent
from ..solving import check_size
from .backup import MonotoneBackup


class MonotoneAgent(TableAgent):
    """The policy that monotone backward induction finds, as a table."""

    @staticmethod
    def backup_for(model: Model) -> Backup:
        return MonotoneBackup(model)  # type: ignore[arg-type]


def monotone_backward_induction(env: EnvLike, capped: bool = False, progress: bool = True) -> MonotoneAgent:
    """The paper's MBI: replace no more at a higher capacity. Its `value` is its policy's true return.

    With `capped`, replacements are also held to the bound of the paper's theorem 1.

    Examples:
        >>> import gymnasium as gym
        >>> import swapgym
        >>> from swapgym.agents.sairp import monotone_backward_induction
        >>> env = gym.make("SAIRP-v0", scenario="tiny")
        >>> monotone_backward_induction(env).value <= swapgym.solve(env).value + 1e-6
        True
    """
    model = problem_of(env)
    if not isinstance(model, SairpModel):
        raise SwapGymError(f"monotone backward induction is for SAIRP-v0, not {model.env_id}")
    require_built_in_rules(model, "monotone backward induction")
    check_size(model)
    backup = MonotoneBackup(model.replace(max_replacements=THEOREM_1) if capped else model)
    solved = backward_induction(backup, progress)
    return MonotoneAgent(backup, solved.action_indices, solved.kept_values)
