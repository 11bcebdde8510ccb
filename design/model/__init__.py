"""The plant, how it is driven and read, and the controller."""

from .actuators import Actuators, BoundaryInput, Shapes, Tiling
from .closed_loop import MAX_DENSE_SIZE, close_loop, decoupled_poles
from .controller import MAX_LISTED, Controller
from .ends import as_written
from .law import Law
from .mixing import TiledMixing
from .pairing import loop_of
from .plant import (
    Plant,
    coefficient_table,
    equation_of,
    irregularity,
    medium_of,
    plant_spectrum,
    plant_table,
    require_plant,
)
from .sensors import Sensor, SensorList, Sensors
from .stored import control_table, plant_functions, restored_controller, restored_plant, stored_form
from .system import System

__all__ = [
    "MAX_DENSE_SIZE",
    "MAX_LISTED",
    "Actuators",
    "BoundaryInput",
    "Controller",
    "Law",
    "Plant",
    "Sensor",
    "SensorList",
    "Sensors",
    "Shapes",
    "System",
    "TiledMixing",
    "Tiling",
    "as_written",
    "close_loop",
    "coefficient_table",
    "control_table",
    "decoupled_poles",
    "equation_of",
    "irregularity",
    "loop_of",
    "medium_of",
    "plant_functions",
    "plant_spectrum",
    "plant_table",
    "require_plant",
    "restored_controller",
    "restored_plant",
    "stored_form",
]
