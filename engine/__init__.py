"""Certified stabilisation and fast simulation of coupled reaction-diffusion equations."""

import importlib
from typing import TYPE_CHECKING, Any

from .run.version import VERSION

if TYPE_CHECKING:
    from . import design
    from .design import (
        Actuator,
        Controller,
        DesignError,
        InputError,
        Plant,
        RdcascadeError,
        RdcascadeWarning,
        Sensor,
        design_boundary,
        design_controller,
        design_distributed,
        linear_controller,
    )
    from .report import Report, analyse
    from .result import Result, SimulationError, load
    from .run.actual import Actual
    from .scenario.tables import Scenario
    from .simulation import simulate
    from .steady import Branch, SteadyState, steady_state
    from .steppers import Stepper
    from .sweeps.driver import sweep
    from .sweeps.table import SweepResult

__version__ = VERSION
__all__ = [
    "Actual",
    "Actuator",
    "Branch",
    "Controller",
    "DesignError",
    "InputError",
    "Plant",
    "RdcascadeError",
    "RdcascadeWarning",
    "Report",
    "Result",
    "Scenario",
    "Sensor",
    "SimulationError",
    "SteadyState",
    "Stepper",
    "SweepResult",
    "analyse",
    "design",
    "design_boundary",
    "design_controller",
    "design_distributed",
    "linear_controller",
    "load",
    "simulate",
    "steady_state",
    "sweep",
]

# Names load on first use, so that a design pays for no compiler and the command starts at once.
_HOMES = {
    "Actual": ".run.actual",
    "Result": ".result",
    "Scenario": ".scenario.tables",
    "SimulationError": ".result",
    "Branch": ".steady",
    "SteadyState": ".steady",
    "steady_state": ".steady",
    "Stepper": ".steppers",
    "SweepResult": ".sweeps.table",
    "Report": ".report",
    "analyse": ".report",
    "load": ".result",
    "simulate": ".simulation",
    "sweep": ".sweeps.driver",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = importlib.import_module(_HOMES.get(name, ".design"), __name__)
    globals()[name] = value = home if name == "design" else getattr(home, name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
