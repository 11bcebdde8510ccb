"""What every layer uses: errors, checks on input, formulas, ball arithmetic, type aliases."""

from . import algebra
from .aliases import Array, Fields, Function, Interval, Number, Numbers, PathName, Table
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
from .formula import Definitions, Formula, Instruction, names_in, naming, operand_count, parse
from .lookup import Lookup
from .parameters import definitions_of, own_spelling, read_parameters, state_variables
from .profile import ORDER, Profile
from .samples import SUFFIXES, Samples, plain_name, read_samples
from .text import read_text
from .threads import available_cores, one_blas_thread

__all__ = [
    "EPSILON",
    "ORDER",
    "SMOOTH",
    "SUFFIXES",
    "Array",
    "Curve",
    "Definitions",
    "DesignError",
    "Features",
    "Fields",
    "Formula",
    "Function",
    "InputError",
    "Instruction",
    "Interval",
    "Lookup",
    "Number",
    "Numbers",
    "PathName",
    "Profile",
    "RdcascadeError",
    "Samples",
    "Table",
    "algebra",
    "available_cores",
    "definitions_of",
    "forget_notes",
    "formula_features",
    "html_table",
    "names_in",
    "naming",
    "note",
    "one_blas_thread",
    "operand_count",
    "own_spelling",
    "parse",
    "plain_name",
    "precise",
    "read_parameters",
    "read_samples",
    "read_text",
    "real_matrix",
    "rounded",
    "scanned_features",
    "squares",
    "state_variables",
    "table_features",
    "trace",
    "union",
    "warn",
    "warnings_to",
]
