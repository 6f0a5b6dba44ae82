"""The hopping on one bond, which is a 2×2 matrix in spin."""

import math

import numpy as np

#: The coefficients t_σσ′ of c†_iσ c_jσ′ for ↑↑ and ↓↓, followed by those for ↑↓ and ↓↑ if it flips spins.
Hopping = tuple[complex, ...]
#: A hopping in units of t, as it is compared and hashed: one number if it is real and the same for both spins, and
#: else the real and the imaginary part of each coefficient.
Ratio = float | tuple[float, ...]

#: Ratios keep this many digits, so that rounding in the input hides no symmetry.
_DIGITS = 13


def flips_spin(hopping: Hopping) -> bool:
    return any(hopping[2:])


def as_matrix(hopping: Hopping) -> np.ndarray:
    up, down, up_down, down_up = (*hopping, 0, 0)[:4]
    return np.array([[up, up_down], [down_up, down]], complex)


def from_matrix(matrix: np.ndarray) -> Hopping:
    (up, up_down), (down_up, down) = ([value if value.imag else value.real for value in row] for row in matrix.tolist())
    return (up, down, up_down, down_up) if up_down or down_up else (up, down)


def conjugated(hopping: Hopping) -> Hopping:
    """The hopping of the way back, which is the adjoint matrix."""
    return tuple(value.conjugate() for value in (*hopping[:2], *reversed(hopping[2:])))


def size(hopping: Hopping) -> float:
    """The largest amplitude that any direction of the spin hops with: the matrix's largest singular value."""
    if not flips_spin(hopping):
        return max(abs(hopping[0]), abs(hopping[1]))
    return float(f"{np.linalg.norm(as_matrix(hopping), 2):.14g}")


def rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}") + 0.0


def _parts(value: complex, scale: float) -> tuple[float, float]:
    """The real and the imaginary part, rounded relative to `scale`, so that e^{iπ/2} becomes i."""
    digits = _DIGITS - math.floor(math.log10(scale) + 1e-6)
    return round(value.real, digits) + 0.0, round(value.imag, digits) + 0.0


def _own_parts(value: complex) -> tuple[float, float]:
    if abs(value.imag) <= 1e-13 * abs(value):
        return rounded(value.real), 0.0
    return _parts(value, abs(value))


def ratio_of(hopping: Hopping, t: float) -> Ratio:
    if flips_spin(hopping):
        # One digit is spare, since each coefficient carries the rounding error of the whole matrix.
        scale = 10 * size(hopping) / t
        parts = [part for value in hopping for part in _parts(value / t, scale)]
        if any(parts[4:]):
            return tuple(parts)
        hopping, t = (complex(*parts[:2]), complex(*parts[2:4])), 1.0
    up, down = _own_parts(hopping[0] / t), _own_parts(hopping[1] / t)
    return up[0] if up == down and not up[1] else (*up, *down)


def hopping_of(ratio: Ratio, sign: int = 1) -> Hopping:
    """The inverse of `ratio_of`, times `sign`. Coefficients that are real come as floats."""
    if not isinstance(ratio, tuple):
        return sign * ratio, sign * ratio
    pairs = zip(ratio[::2], ratio[1::2], strict=True)
    return tuple(sign * (complex(real, imaginary) if imaginary else real) + 0.0 for real, imaginary in pairs)
