"""What every layer uses: errors, checks on input, formulas, ball arithmetic, type aliases."""

from .aliases import Array, Fields, Function, Interval, Number, Numbers, PathName
from .balls import EPSILON, precise, real_matrix, rounded, squares
from .curve import Curve
from .display import html_table
from .errors import (
    DesignError,
    InputError,
    RdcascadeError,
    forget_notes,
    note,
    trace,
    warn,
    warnings_to,
)
from .features import SMOOTH, Features, formula_features, scanned_features, table_features, union
from .formula import Formula, Instruction, operand_count, parse
from .profile import ORDER, Profile
from .threads import available_cores, one_blas_thread

__all__ = [
    "EPSILON",
    "ORDER",
    "SMOOTH",
    "Array",
    "Curve",
    "DesignError",
    "Features",
    "Fields",
    "Formula",
    "Function",
    "InputError",
    "Instruction",
    "Interval",
    "Number",
    "Numbers",
    "PathName",
    "Profile",
    "RdcascadeError",
    "available_cores",
    "forget_notes",
    "formula_features",
    "html_table",
    "note",
    "one_blas_thread",
    "operand_count",
    "parse",
    "precise",
    "real_matrix",
    "rounded",
    "scanned_features",
    "squares",
    "table_features",
    "trace",
    "union",
    "warn",
    "warnings_to",
]
