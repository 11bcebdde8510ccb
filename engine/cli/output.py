"""Messages and tables. Results go to standard output, and all else to standard error."""

import codecs
import sys
import unicodedata
from collections.abc import Iterable

_SPELLINGS = str.maketrans(
    {
        "‖": "||",
        "−": "-",
        "×": "x",
        "·": "*",
        "≤": "<=",
        "≥": ">=",
        "²": "^2",
        "³": "^3",
        "±": "+/-",
        "∞": "inf",
        "∫": "int",
        "…": "...",
        "\u0304": "_steady",
        "→": "->",
    }
    | {"δ": "delta", "λ": "lambda", "μ": "mu", "ξ": "xi", "π": "pi", "φ": "phi", "γ": "gamma"}
)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _as_printed(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, sys.stdout.errors or "strict").decode(encoding)


def _width(text: str) -> int:
    return sum(not unicodedata.combining(character) for character in text)


def print_rows(rows: dict[str, str], under: Iterable[str] = ()) -> None:
    """`under` names rows already printed, to line up with."""
    rows = {_as_printed(name): value for name, value in rows.items()}
    under = map(_as_printed, under)
    width = max(map(_width, [*rows, *under])) + 2
    lines = (name + " " * (width - _width(name)) + value for name, value in rows.items())
    print("\n".join(lines), flush=True)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = unicodedata.normalize(
        "NFKC", error.object[error.start : error.end].translate(_SPELLINGS)
    )
    return text.encode("ascii", "backslashreplace").decode(), error.end


def spell_out_symbols() -> None:
    """Messages hold symbols that some consoles lack."""
    codecs.register_error("rdcascade", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="rdcascade")
