"""Code that a kernel needs in several places, and that is too long to compile more than once."""

from collections.abc import Callable
from functools import wraps
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .emit import Code, Value


def store_for_calls(code: Code, *records: Any) -> None:
    """Put a kernel's named tuples where its subroutines can read them."""
    for record in filter(None, records):
        record.stored_at = cgutils.alloca_once_value(code.builder, record.raw)


def subroutine(write: Callable[..., None]) -> Callable[..., None]:
    """Make `write(code, *arguments)` a function of its own, which is written once and called.

    Its arguments are values, named tuples that have been stored, or None.
    """

    @wraps(write)
    def call(code: Code, *arguments: Any) -> None:
        passed = [
            argument.raw if isinstance(argument, Value) else argument.stored_at
            for argument in arguments
            if argument is not None
        ]
        module = code.builder.module
        name = f"{write.__module__}.{write.__name__}"
        if name not in module.globals:
            signature = ir.FunctionType(ir.VoidType(), [raw.type for raw in passed])
            _define(code, ir.Function(module, signature, name), write, arguments)
        code.builder.call(module.globals[name], passed)

    return call


def _define(caller: Code, function: Any, write: Callable[..., None], arguments: Any) -> None:
    function.linkage = "internal"
    function.attributes.add("noinline")
    code = Code(caller.context, ir.IRBuilder(function.append_basic_block()))
    received = iter(function.args)

    def own(argument: Any) -> Any:
        if isinstance(argument, SimpleNamespace):
            pointer = next(received)
            record = code.wrap(argument.numba_type, code.builder.load(pointer))
            record.stored_at = pointer
            return record
        return argument and Value(code, next(received))

    write(code, *map(own, arguments))
    code.builder.ret_void()
