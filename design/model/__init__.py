"""The plant, how it is driven and read, and the controller."""

from .actuators import Actuators, BoundaryInput, Shapes, Tiling
from .controller import MAX_LISTED, Controller
from .ends import as_written
from .head import MAX_DENSE_SIZE, PLAIN_GAIN, close_loop, decoupled_poles, relative_gain
from .law import Law
from .loop import Loop, Timing
from .mixing import TiledMixing
from .pairing import loop_of
from .plant import (
    Plant,
    coefficient_table,
    equation_of,
    irregularity,
    plant_spectrum,
    plant_table,
    require_plant,
    with_equation,
)
from .sensors import Sensor, SensorList, Sensors
from .stored import control_table, plant_functions, restored_controller, restored_plant, stored_form
from .system import System

__all__ = [
    "MAX_DENSE_SIZE",
    "MAX_LISTED",
    "PLAIN_GAIN",
    "Actuators",
    "BoundaryInput",
    "Controller",
    "Law",
    "Loop",
    "Plant",
    "Sensor",
    "SensorList",
    "Sensors",
    "Shapes",
    "System",
    "TiledMixing",
    "Tiling",
    "Timing",
    "as_written",
    "close_loop",
    "coefficient_table",
    "control_table",
    "decoupled_poles",
    "equation_of",
    "irregularity",
    "loop_of",
    "plant_functions",
    "plant_spectrum",
    "plant_table",
    "relative_gain",
    "require_plant",
    "restored_controller",
    "restored_plant",
    "stored_form",
    "with_equation",
]
