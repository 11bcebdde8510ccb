"""Slabs, cylinders and spheres."""

from typing import Any, NamedTuple

GEOMETRIES = ("slab", "cylinder", "sphere")


class Geometry(NamedTuple):
    """Volume is rᵏ dx, with r = `inner_radius` + x."""

    power: int = 0  # k
    inner_radius: float = 0.0

    @property
    def is_solid(self) -> bool:
        """Whether x = 0 is a centre, and no surface."""
        return self.power > 0 and self.inner_radius == 0

    def area(self, x: Any) -> Any:
        return (self.inner_radius + x) ** self.power

    def mean_area(self, start: Any, stop: Any) -> Any:
        """Between two positions. The difference of their powers would cancel in a thin shell."""
        middle = self.area((start + stop) / 2)
        return middle + (stop - start) ** 2 / 12 if self.power == 2 else middle
