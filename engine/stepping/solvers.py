"""The solvers, by the names that users know."""

from .adaptive import AdaptiveSolver
from .eigenbasis import EigenbasisSolver
from .grid import GridSolver
from .solver import Solver

SOLVERS: dict[str, type[Solver]] = {
    "grid": GridSolver,
    "eigenbasis": EigenbasisSolver,
    "adaptive": AdaptiveSolver,
}
