"""The plant, how it is driven and read, and the controller."""

from .actuators import Actuators, BoundaryInput, Scattered, Shapes, Tiling
from .controller import MAX_LISTED, Controller
from .ends import as_written
from .goals import Goals
from .head import MAX_DENSE_SIZE, PLAIN_GAIN, close_loop, decoupled_poles, relative_gain
from .inputs import Actuator, ActuatorList, is_placement, read_actuators
from .law import Law, Timing
from .law_files import law_table
from .loop import Loop
from .mixing import TiledMixing
from .operating import OperatingPoint
from .pairing import loop_of
from .plant import (
    Plant,
    altered,
    equation_of,
    irregularity,
    names_of,
    parameter_table,
    plant_spectrum,
    plant_table,
    require_linear,
    require_plant,
    terms_of,
    with_equation,
)
from .reading import require_end
from .saturation import Limits, Saturation, limits_of, read_saturation
from .sensors import Sensor, SensorList, Sensors
from .stored import (
    control_table,
    plant_functions,
    point_arrays,
    point_table,
    restored_controller,
    restored_parameters,
    restored_plant,
    restored_point,
    stored_form,
    table_arrays,
)
from .system import System
from .terms import Terms, compiled_formula, holds_state, is_zero, read_formulas
from .uncertainty import reaction_sizes

__all__ = [
    "MAX_DENSE_SIZE",
    "MAX_LISTED",
    "PLAIN_GAIN",
    "Actuator",
    "ActuatorList",
    "Actuators",
    "BoundaryInput",
    "Controller",
    "Goals",
    "Law",
    "Limits",
    "Loop",
    "OperatingPoint",
    "Plant",
    "Saturation",
    "Scattered",
    "Sensor",
    "SensorList",
    "Sensors",
    "Shapes",
    "System",
    "Terms",
    "TiledMixing",
    "Tiling",
    "Timing",
    "altered",
    "as_written",
    "close_loop",
    "compiled_formula",
    "control_table",
    "decoupled_poles",
    "equation_of",
    "holds_state",
    "irregularity",
    "is_placement",
    "is_zero",
    "law_table",
    "limits_of",
    "loop_of",
    "names_of",
    "parameter_table",
    "plant_functions",
    "plant_spectrum",
    "plant_table",
    "point_arrays",
    "point_table",
    "reaction_sizes",
    "read_actuators",
    "read_formulas",
    "read_saturation",
    "relative_gain",
    "require_end",
    "require_linear",
    "require_plant",
    "restored_controller",
    "restored_parameters",
    "restored_plant",
    "restored_point",
    "stored_form",
    "table_arrays",
    "terms_of",
    "with_equation",
]
