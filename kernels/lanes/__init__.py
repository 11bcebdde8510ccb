"""The grid's scheme with one case in each lane of a vector: many small runs at once."""

from .advance import LOOP_BYTES, advance_lanes, step_blocks, store_loop
from .arrays import LaneLaws, LaneOutput, Lanes
from .step import GROUP

__all__ = [
    "GROUP",
    "LOOP_BYTES",
    "LaneLaws",
    "LaneOutput",
    "Lanes",
    "advance_lanes",
    "step_blocks",
    "store_loop",
]
