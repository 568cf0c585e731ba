"""What every problem's `size` returns."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from swapgym.envs.errors import SwapGymError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from swapgym.envs.core.model import Model


class Plan(ABC):
    """The result of `swapgym.size`: the chosen equipment, its cost, and what the search found."""

    @abstractmethod
    def as_dict(self) -> dict[str, object]:
        """The plan as plain values for JSON."""

    @abstractmethod
    def headline(self) -> str:
        """The plan and its cost, in one line."""

    @abstractmethod
    def details(self) -> list[str]:
        """The lines of the report after the headline. Computing them may take a simulation."""

    @abstractmethod
    def draw(self, figure: "Figure") -> None:
        """Draw what the search found on an empty figure."""

    def equipped(self, model: "Model") -> "Model":
        """The model that was sized, with this plan's equipment."""
        raise SwapGymError(f"a {type(self).__name__} cannot be saved as a scenario")

    def __str__(self) -> str:
        return "\n".join([self.headline(), *self.details()])

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.headline()}>"
