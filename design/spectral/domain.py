"""The interval and its ends, which are all that the eigenfunctions depend on."""

from typing import NamedTuple

Condition = tuple[float, float]  # (γ₁, γ₂) for γ₁ z + γ₂ z_x = 0
NEUMANN = (0.0, 1.0)


class Domain(NamedTuple):
    """The interval (0, L), with a condition at each end."""

    length: float
    left: Condition
    right: Condition

    @property
    def ends(self) -> tuple[Condition, Condition]:
        return self.left, self.right

    @property
    def fixed(self) -> tuple[bool, bool]:
        """Whether each end is a Dirichlet end."""
        return self.left[1] == 0, self.right[1] == 0

    @property
    def has_robin_end(self) -> bool:
        return any(g1 != 0 and g2 != 0 for g1, g2 in self.ends)
