"""Read a text file in whatever encoding an editor or a spreadsheet saved it."""

import codecs
from pathlib import Path

from .errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, key: str, most_bytes: int) -> str:
    """The text with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(key, f"cannot read {path}: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(key, f"{path} is past the limit of {most_bytes // 2**20} MiB")
    try:
        text = _decode(data)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(key, f"{path} is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data:  # UTF-16 with no mark: the zero bytes show the byte order
        return data.decode("utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Outside comments, only ASCII and a few signs have a meaning. Those that the Windows code
        # pages have (– × · ÷ ² ³) share their bytes. The Greek page adds π, where others have ð.
        return data.decode("cp1252", errors="replace").replace("ð", "π")
