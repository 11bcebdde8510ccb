"""Result files. docs/results.md describes the format."""

import zlib

FORMAT_VERSION = 1


def checksum(*texts: str) -> int:
    """HDF5 guards its arrays and headers against damage, but not its strings."""
    return zlib.crc32("".join(texts).encode())
