"""A law in a file, for a rig: its matrices as .json, .npz or .mat, or a C99 header."""

import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..base.aliases import Array
from ..base.errors import InputError
from .law import Law

_HEADER = """\
/* {file}: a controller from rdcascade, in C99. It allocates nothing.
 *
 * Call {name}_step every {NAME}_PERIOD, with `state` all zero at first.
 *   y: the {readings} reading(s), each minus its setpoint
 *   u: the {inputs} input(s), with their bias, and within their limits
 * Hold u for one period. The law expects it to reach the plant {NAME}_DELAY later.
 *
 * To include this in more than one source file, first define {NAME}_API as static.
 */
#ifndef {NAME}_H
#define {NAME}_H

#include <math.h> /* for INFINITY alone */

#ifndef {NAME}_API
#define {NAME}_API
#endif

#define {NAME}_STATES {states}
#define {NAME}_READINGS {readings}
#define {NAME}_INPUTS {inputs}
#define {NAME}_PERIOD {period!r}
#define {NAME}_DELAY {delay!r}

/* The readings in the steady state that is held. */
#define {NAME}_SETPOINT {setpoint}

{NAME}_API void {name}_step(double *state, const double *y, double *u);

{NAME}_API void {name}_step(double *state, const double *y, double *u)
{{
{arrays}
    double excess[{NAME}_INPUTS]; /* what the limits add to each command */
    double next[{NAME}_STATES];

    for (int i = 0; i < {NAME}_INPUTS; i++) {{
        double command = 0;
        for (int j = 0; j < {NAME}_STATES; j++) command += C[i][j] * state[j];
        for (int j = 0; j < {NAME}_READINGS; j++) command += D[i][j] * y[j];
        command += bias[i];
        u[i] = command < low[i] ? low[i] : command > high[i] ? high[i] : command;
        excess[i] = u[i] - command;
    }}
    for (int i = 0; i < {NAME}_STATES; i++) {{
        next[i] = 0;
        for (int j = 0; j < {NAME}_STATES; j++) next[i] += A[i][j] * state[j];
        for (int j = 0; j < {NAME}_READINGS; j++) next[i] += B[i][j] * y[j];
        for (int j = 0; j < {NAME}_INPUTS; j++) next[i] += antiwindup[i][j] * excess[j];
    }}
    for (int i = 0; i < {NAME}_STATES; i++) state[i] = next[i];
}}

#endif
"""


def law_table(law: Law) -> dict[str, Any]:
    """The matrices, with `dt` and `antiwindup` where the law has them."""
    table: dict[str, Any] = {name: getattr(law, name) for name in "ABCD"}
    if law.period:
        table["dt"] = law.period
    if law.model_input.any():
        table["antiwindup"] = law.model_input
    return table


def write_law(path: Path, law: Law, bias: Array, setpoint: Array, limits: Array) -> None:
    """`limits` are [(low, high), input]."""
    table: dict[str, Any] = law_table(law) | {"bias": bias, "setpoint": setpoint}
    if law.timing.delay:
        table["delay"] = law.timing.delay
    if np.isfinite(limits).any():
        table["saturation"] = limits.T
    suffix = path.suffix.lower()
    content = io.BytesIO()
    if suffix == ".h":
        content.write(_header(path, law, bias, setpoint, limits).encode())
    elif suffix == ".json":
        content.write(json.dumps({key: _plain(own) for key, own in table.items()}).encode())
    elif suffix == ".npz":
        np.savez(content, **table)
    elif suffix == ".mat":
        from scipy.io import savemat

        savemat(content, table, oned_as="column")
    else:
        raise InputError("export", f"expected a .json, .mat, .npz or .h file, got {str(path)!r}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.getvalue())
    except OSError as error:
        raise InputError("export", f"cannot write {path}: {error.strerror}") from None


def _plain(value: Any) -> Any:
    """JSON has no infinity, so an open limit is a word."""
    if np.ndim(value):
        return [_plain(own) for own in value]
    return float(value) if np.isfinite(value) else str(value)


def _literal(values: Any) -> str:
    if np.ndim(values) == 2:
        return "{\n" + "".join(f"        {_literal(row)},\n" for row in values) + "    }"
    if np.ndim(values) == 1:
        return "{" + ", ".join(map(_literal, values)) + "}"
    return repr(float(values)).replace("inf", "INFINITY")


def _header(path: Path, law: Law, bias: Array, setpoint: Array, limits: Array) -> str:
    if not law.period:
        raise InputError("export", "a C header needs a discrete law; design it with sample_period")
    if not (law.inputs and law.measured):
        raise InputError("export", "this law has no inputs or no readings, so it has no header")
    name = re.sub(r"[^A-Za-z0-9_]", "_", path.stem)
    name = name if name[:1].isalpha() else f"law_{name}"
    idle = int(law.states == 0)  # C has no empty arrays
    arrays = {
        "A": np.pad(law.A, (0, idle)),
        "B": np.pad(law.B, ((0, idle), (0, 0))),
        "C": np.pad(law.C, ((0, 0), (0, idle))),
        "D": law.D,
        "antiwindup": np.pad(law.model_input, ((0, idle), (0, 0))),
        "bias": bias,
        "low": limits[0],
        "high": limits[1],
    }
    lines = [
        f"    static const double {key}{''.join(f'[{n}]' for n in own.shape)} = {_literal(own)};"
        for key, own in arrays.items()
    ]
    return _HEADER.format(
        file=f"{name}.h",
        name=name,
        NAME=name.upper(),
        states=law.states + idle,
        readings=law.measured,
        inputs=law.inputs,
        period=law.period,
        delay=law.timing.delay,
        setpoint=_literal(setpoint),
        arrays="\n".join(lines),
    )
