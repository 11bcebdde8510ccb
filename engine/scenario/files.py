"""Find a scenario, and read its TOML."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import Any

from ..design.base import InputError, read_text

_BUNDLED = Path(__file__).parent.parent / "examples"
_MAX_BYTES = 2**24  # a larger file is data given by mistake
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "“": '"', "”": '"'})


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"), key=lambda path: path.stem)}


def find_bundled(name: str, missing: str = "no bundled scenario") -> Path:
    if (path := bundled().get(name.lower())) is None:
        close = difflib.get_close_matches(name.lower(), bundled(), n=1)
        hint = (
            f"did you mean {close[0]!r}?" if close else f"those bundled are {', '.join(bundled())}"
        )
        raise InputError("", f"there is {missing} named {name!r}; {hint}")
    return path


def parse_toml(text: str) -> dict[str, Any]:
    """Raises ValueError. What a word processor does to quotes and signs is undone if need be."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(_TYPOGRAPHY))
    except RecursionError:
        raise ValueError("its arrays are nested too deeply") from None


def read_tables(source: str) -> tuple[Path, dict[str, Any]]:
    path = Path(source)
    try:
        is_file = path.exists() and not path.is_dir()
    except OSError as error:
        raise InputError("", f"cannot read {source[:200]}: {error.strerror}") from None
    if not is_file:
        path = find_bundled(source, "no file and no bundled scenario")
    text = read_text(path, "", _MAX_BYTES)
    try:
        return path, parse_toml(text)
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = text.split("\n")[int(line.group(1)) - 1].strip()[:100] if line else ""
        hint = "\nWords and formulas need quotes, and numbers a digit on each side of the point."
        raise InputError(
            "", f"{path} is not valid TOML: {error}" + (f"\n  {shown}{hint}" if shown else "")
        ) from None
