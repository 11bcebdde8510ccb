"""The vector emitter, compiler options and the cache, and small shared loops."""

from .arrays import aligned, aligned_zeros, marker, result_array, to_lanes
from .barrier import Team
from .compiler import SOURCE_DIGEST, between_passes, entry_point, kernel
from .dense import Table, solve
from .emit import DOUBLE, INDEX, LANES, Buffer, Code, Value, dot, emitter
from .lapack import lapack_work
from .norms import lengths

__all__ = [
    "DOUBLE",
    "INDEX",
    "LANES",
    "SOURCE_DIGEST",
    "Buffer",
    "Code",
    "Table",
    "Team",
    "Value",
    "aligned",
    "aligned_zeros",
    "between_passes",
    "dot",
    "emitter",
    "entry_point",
    "kernel",
    "lapack_work",
    "lengths",
    "marker",
    "result_array",
    "solve",
    "to_lanes",
]
