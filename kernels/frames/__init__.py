"""The inner loops that turn the frames of three runs into one, with its error."""

from .combine import WIDTH, Level, combine_levels

__all__ = ["WIDTH", "Level", "combine_levels"]
