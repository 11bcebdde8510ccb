"""The command line: its entry point, and how failures become exit statuses."""

import gc
import logging
import os
import sys

from .output import say, spell_out_symbols

BAD_INPUT = 2
NO_DESIGN = 3
RUN_FAILED = 4
INTERRUPTED = 130
# Imports make many objects and no garbage, so collecting early only costs time.
_GC_THRESHOLD = 200_000


def main() -> None:
    # Collecting garbage during the imports, and again at exit, is a third of a short run.
    gc.set_threshold(_GC_THRESHOLD)
    try:
        sys.exit(_run())
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        gc.freeze()


def _run() -> int:
    from ..design.base import DesignError, InputError, RdcascadeError, forget_notes, warnings_to
    from .commands import app

    spell_out_symbols()
    forget_notes()
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    logging.getLogger("rdcascade").addHandler(handler)
    try:
        with warnings_to(lambda message: say(f"warning: {message}")):
            app(prog_name="rdcascade")
    except RdcascadeError as error:
        from ..scenario.schema import describe

        say(f"error: {describe(error)}")
        if isinstance(error, InputError):
            return BAD_INPUT
        return NO_DESIGN if isinstance(error, DesignError) else RUN_FAILED
    except MemoryError:
        say("error: out of memory; use fewer cells, modes or points")
        return RUN_FAILED
    finally:
        logging.getLogger("rdcascade").removeHandler(handler)
    return 0
