"""Certified stabilisation and fast simulation of coupled reaction-diffusion equations."""

from ._actual import Actual
from ._errors import SimulationError
from ._result import Result
from ._simulate import simulate
from ._version import VERSION as __version__
from .design import (
    Controller,
    DesignError,
    InputError,
    Plant,
    RdcascadeError,
    RdcascadeWarning,
    design_boundary,
    design_distributed,
)
