"""The plant."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _checks as check
from ._checks import Array
from ._errors import InputError

if TYPE_CHECKING:
    import control
    import scipy.signal

End = str | tuple[float, float]
_NAMED_ENDS = {"dirichlet": (1.0, 0.0), "neumann": (0.0, 1.0)}


@dataclass(frozen=True, init=False, eq=False)
class Plant:
    """The system z_t = D z_xx + Q z on (0, L).

    Args:
        diffusion: The diagonal of D, or D itself. Every entry is positive.
        reaction: Q, an m×m matrix.
        length: L.
        left, right: "dirichlet", "neumann", or (γ₁, γ₂) for γ₁ z + γ₂ z_x = 0, with z_x taken
            along +x at both ends.
        actuated: The state that takes the input, counted from 1.

    A plant is immutable; `dataclasses.replace` makes a changed copy.
    """

    diffusion: Array
    reaction: Array
    length: float
    left: End
    right: End
    actuated: int

    def __init__(
        self, diffusion: Any, reaction: Any, length: Any, left: Any, right: Any, actuated: Any = 1
    ) -> None:
        d = [check.positive(entry, "diffusion") for entry in check.diagonal(diffusion, "diffusion")]
        if len(d) > check.MAX_STATES:
            raise InputError(
                "diffusion", f"{len(d)} states is past the limit of {check.MAX_STATES}"
            )
        table = check.square(reaction, "reaction", len(d))
        q = np.array([[check.number(entry, "reaction") for entry in row] for row in table])
        if np.abs(q).max() > check.MAX_MAGNITUDE:
            raise InputError("reaction", "its entries must lie between -1e100 and 1e100")
        state = check.whole(actuated, "actuated", 1, check.MAX_STATES)
        if state > len(d):
            raise InputError("actuated", f"the plant has {len(d)} state(s), got {state}")
        self.__dict__.update(
            diffusion=check.frozen(d),
            reaction=check.frozen(q),
            length=check.positive(length, "length"),
            left=_end(left, "left"),
            right=_end(right, "right"),
            actuated=state,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and plant_table(self) == plant_table(other)

    def __hash__(self) -> int:
        return hash((self.length, *self.diffusion, *self.reaction.flat))

    @property
    def states(self) -> int:
        """m, the number of states."""
        return len(self.diffusion)

    @property
    def open_loop_growth(self) -> float:
        """The largest real part in the open-loop spectrum."""
        from ._tail import open_loop_growth

        return open_loop_growth(self)

    def eigenvalues(self, modes: int) -> Array:
        """The first `modes` eigenvalues λ_n of −φ″ = λφ with the plant's ends."""
        from ._modes import Modes

        return Modes(self, check.whole(modes, "modes", 0, 2**24)).eigenvalues

    def eigenfunctions(self, modes: int, x: Any) -> Array:
        """The orthonormal φ_n at the positions `x`, one row for each mode."""
        from ._modes import Modes

        count = check.whole(modes, "modes", 0, 2**24)
        return Modes(self, count).values(np.atleast_1d(np.asarray(x, dtype=float)))

    def to_scipy(self, modes: int, controller: Any) -> "scipy.signal.StateSpace":
        """The first `modes` modes, with the inputs and measurements that `controller` has."""
        from ._statespace import scipy_system, truncation

        return scipy_system(*truncation(self, modes, controller))

    def to_control(self, modes: int, controller: Any) -> "control.StateSpace":
        """As `to_scipy`, for python-control."""
        from ._statespace import control_system, truncation

        return control_system(*truncation(self, modes, controller))


def _end(value: Any, key: str) -> End:
    if isinstance(value, str) and "[" not in value:
        if value.strip().lower() == "robin":
            raise InputError(key, "give a Robin end as [g1, g2], for g1*z + g2*z_x = 0")
        return check.keyword(value, key, list(_NAMED_ENDS))
    value_part, slope_part = check.vector(value, key, 2).tolist()
    if value_part == slope_part == 0:
        raise InputError(key, "[g1, g2] must not both be zero")
    if value_part and slope_part and not 1e-30 <= abs(value_part / slope_part) <= 1e30:
        raise InputError(key, 'g1/g2 is too far from 1; write "dirichlet" or "neumann"')
    return value_part, slope_part


def ends(plant: Plant) -> tuple[tuple[float, float], tuple[float, float]]:
    """(γ₁, γ₂) at the left and at the right end."""
    left, right = (_NAMED_ENDS[e] if isinstance(e, str) else e for e in (plant.left, plant.right))
    return left, right


def has_robin_end(plant: Plant) -> bool:
    return any(g1 != 0 and g2 != 0 for g1, g2 in ends(plant))


def mode_matrices(plant: Plant, eigenvalues: Array) -> Array:
    """A_n = Q − λ_n D, stacked."""
    return plant.reaction - eigenvalues[:, None, None] * np.diag(plant.diffusion)


def plant_table(plant: Plant) -> dict[str, Any]:
    """The plant as a scenario's [plant] table."""
    return {
        "length": plant.length,
        "diffusion": plant.diffusion.tolist(),
        "reaction": plant.reaction.tolist(),
        "left": plant.left if isinstance(plant.left, str) else list(plant.left),
        "right": plant.right if isinstance(plant.right, str) else list(plant.right),
        "actuated": plant.actuated,
    }


def require_plant(plant: Any) -> None:
    if not isinstance(plant, Plant):
        raise InputError("plant", f"expected a Plant, got {check.show(plant)}")
