"""Names for the kinds of value that the public functions take."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Interval = tuple[float, float]

Real = float | np.floating[Any] | np.integer[Any]
Number = Real | str  # text is a constant formula, such as "pi/2"
Numbers = Number | Sequence[Number] | NDArray[Any]  # text may also be MATLAB's "[1 2 3]"
Matrix = Number | Sequence[Numbers] | NDArray[Any]
Function = Callable[[Any], object]  # of x, which it may take as an array or as one number
Field = Number | Function  # text is a formula in x
Fields = Field | Sequence[Field | Sequence[Field] | NDArray[Any]] | NDArray[Any]
PathName = str | os.PathLike[str]

Table = Mapping[str, object]
