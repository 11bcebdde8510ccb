"""Single eigenpairs of −φ″ = λφ in ball arithmetic. Call everything here under `precise`."""

from dataclasses import dataclass

from flint import acb, arb

from ..base.errors import DesignError
from .domain import Domain

_ROOT_BITS = 160  # Robin eigenvalues are enclosed to this many bits


def end_data(domain: Domain) -> list[tuple[float, float]]:
    """For each end, a value ≥ 0 and an inward slope that meet its condition."""
    data = []
    for (g1, g2), inward in zip(domain.ends, (1, -1), strict=True):
        data.append((abs(g2), -inward * g1 * (1 if g2 > 0 else -1)) if g2 else (0.0, 1.0))
    return data


@dataclass(frozen=True)
class Wave:
    """φ = amplitude · sin(k x + phase), with λ = k²."""

    k: arb
    phase: arb
    amplitude: arb

    @property
    def eigenvalue(self) -> arb:
        return self.k * self.k

    def value(self, x: float) -> arb:
        return self.amplitude * (self.k * x + self.phase).sin()

    def slope(self, x: float) -> arb:
        return self.amplitude * self.k * (self.k * x + self.phase).cos()

    def integral(self, start: float, stop: float) -> arb:
        half = (arb(stop) - start) / 2
        middle = (self.k * (start + half) + self.phase).sin()
        return 2 * half * self.amplitude * middle * (self.k * half).sinc()


@dataclass(frozen=True)
class Slow:
    """φ = (φ(0) S(L − x) + φ(L) S(x)) / S(L), with S(x) = sin(√λ x)/√λ, for λ < (π/2L)².

    This form holds through λ = 0, and does not cancel where λ is far below it.
    """

    eigenvalue: arb
    length: float
    at_left: arb
    at_right: arb

    def value(self, x: float) -> arb:
        near, far, whole = (_sine(self.eigenvalue, y) for y in self._spans(x))
        return (self.at_left * far + self.at_right * near) / whole

    def slope(self, x: float) -> arb:
        near, far, _ = (_cosine(self.eigenvalue, y) for y in self._spans(x))
        return (self.at_right * near - self.at_left * far) / _sine(self.eigenvalue, self.length)

    def integral(self, start: float, stop: float) -> arb:
        half = (arb(stop) - start) / 2
        return 2 * self.value(start + half) * _sine(self.eigenvalue, half)

    def _spans(self, x: float) -> tuple[arb, arb, arb]:
        return arb(x), arb(self.length) - x, arb(self.length)


def _sine(eigenvalue: arb, x: arb | float) -> arb:
    return (x * (acb(eigenvalue).sqrt() * x).sinc()).real


def _cosine(eigenvalue: arb, x: arb | float) -> arb:
    return (acb(eigenvalue).sqrt() * x).cos().real


def wave(domain: Domain, n: int, guess: float) -> Wave:
    """Mode n, counted from 1, whose wavenumber is near `guess`."""
    data = end_data(domain)
    length = domain.length
    if not domain.has_robin_end:
        k = arb.pi() * (n - sum(value != 0 for value, _ in data) / 2) / length
        amplitude = (arb(1 if guess == 0 else 2) / length).sqrt()
        return Wave(k, arb.pi() / 2 if data[0][0] else arb(0), amplitude)

    def excess(k: arb) -> arb:
        return k * length + sum(arb.atan2(k * v, arb(s)) for v, s in data) - n * arb.pi()

    def derivative(k: arb) -> arb:
        return length + sum(arb(v) * s / ((k * v) ** 2 + arb(s) ** 2) for v, s in data)

    k = arb(guess)
    for _ in range(3):  # Newton's method doubles the 50 good bits each time
        k = (k - excess(k) / derivative(k)).mid()
    radius = (k * 2.0**-_ROOT_BITS).mid()
    if not excess(k - radius) < 0 < excess(k + radius):
        raise DesignError("left", f"eigenvalue {n} for these ends is past the limit of precision")
    k = (k - radius).union(k + radius)
    return Wave(k, arb.atan2(k * data[0][0], arb(data[0][1])), (2 / derivative(k)).sqrt())


def slow_modes(domain: Domain) -> list[Slow]:
    """The modes with λ < (π/2L)² of a domain with a Robin end: none, one or two.

    The map from end values to end fluxes is a symmetric matrix whose eigenvalues fall as λ
    rises, and each passes zero at one eigenvalue. So bisection cannot skip a close pair.
    """
    length = domain.length
    data = end_data(domain)
    robin_terms = [arb(slope) / value for value, slope in data if value]

    def branch(eigenvalue: arb, index: int) -> arb:
        s = _sine(eigenvalue, length)
        c = _cosine(eigenvalue, length)
        if len(robin_terms) == 1:
            return c / s + robin_terms[0]
        gap = (((robin_terms[0] - robin_terms[1]) / 2) ** 2 + 1 / s**2).sqrt()
        return c / s + (robin_terms[0] + robin_terms[1]) / 2 + (gap if index else -gap)

    top = ((arb.pi() / (2 * length)) ** 2).mid()
    modes = []
    for index in range(len(robin_terms)):
        if not branch(top, index) < 0:
            break
        low = -(arb(sum(map(abs, robin_terms)) + 3 / length) ** 2).mid()
        high = top
        while high - low > (abs(low) + top) * 2.0**-_ROOT_BITS:
            middle = ((low + high) / 2).mid()
            sign = branch(middle, index)
            if not (sign > 0 or sign < 0):
                break
            low, high = (middle, high) if sign > 0 else (low, middle)
        modes.append(_slow_mode(domain, low, high, robin_terms, index))
    return modes


def _slow_mode(domain: Domain, low: arb, high: arb, robin_terms: list[arb], index: int) -> Slow:
    length = domain.length
    eigenvalue = low.union(high)
    s = _sine(eigenvalue, length)
    c = _cosine(eigenvalue, length)
    if len(robin_terms) == 1:
        left, right = (arb(value != 0) for value, _ in end_data(domain))
    else:
        angle = arb.atan2(2 / s, robin_terms[1] - robin_terms[0]) / 2
        left, right = (angle.sin(), -angle.cos()) if index else (angle.cos(), angle.sin())
    # ∫S(x)² and ∫S(x)S(L − x) as series, since their closed forms cancel at λ = 0.
    argument = -eigenvalue * length * length
    if abs(argument) < 1:
        tails = [_sine_remainder(factor * argument) for factor in (4, 1)]
        own = 2 * tails[0] * arb(length) ** 3
        cross = (_sine(eigenvalue, arb(length) / 2) ** 2 - tails[1] * length * length / 2) * length
    else:
        own = (length - s * c) / (2 * eigenvalue)
        cross = (s - length * c) / (2 * eigenvalue)
    norm = ((left * left + right * right) * own + 2 * left * right * cross).sqrt() / s
    return Slow(eigenvalue, length, left / norm, right / norm)


def _sine_remainder(argument: arb) -> arb:
    """(y − sin y)/y³ for argument = −y²."""
    return (argument / 4).hypgeom([1], [2, 2.5]) / 6
