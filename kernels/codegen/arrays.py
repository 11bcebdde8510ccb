"""Arrays as the kernels want them."""

import math
from ctypes import addressof, c_char
from typing import Any

import numpy as np

from .emit import LANES

_HUGE_PAGE = 2**18  # doubles


def _address(array: Any) -> int:
    """Five times quicker than `array.ctypes.data`."""
    return addressof(c_char.from_buffer(array))


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line; a vector that straddles two costs double."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    start = -_address(raw) % 64 // 8
    return raw[start : start + size].reshape(shape)


def result_array(*shape: int) -> np.ndarray:
    """Empty, and on huge pages if it is large: small ones take longer to fault in than to fill."""
    size = math.prod(shape)
    if size < _HUGE_PAGE // 4:
        return np.empty(shape)
    raw = np.empty(max(size, _HUGE_PAGE) + _HUGE_PAGE)  # NumPy asks for them from 4 MiB on
    start = -_address(raw) // 8 % _HUGE_PAGE
    return raw[start : start + size].reshape(shape)


def aligned(values: np.ndarray) -> np.ndarray:
    result = aligned_zeros(*values.shape)
    result[...] = values
    return result


def marker(count: int) -> tuple[int, ...]:
    """Carries `count` in its type, so that a kernel is compiled for it."""
    return (0,) * count


def to_lanes(values: np.ndarray) -> np.ndarray:
    """From [item, ...] to [block, ..., lane]."""
    blocks = values.reshape(len(values) // LANES, LANES, *values.shape[1:])
    return blocks.transpose(0, *range(2, blocks.ndim), 1)
