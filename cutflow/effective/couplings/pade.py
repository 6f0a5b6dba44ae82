"""Padé and Dlog-Padé approximants of a coupling's series."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import quad


def pade(series: np.ndarray, top: int, bottom: int) -> tuple[Polynomial, Polynomial] | None:
    """Numerator and denominator of these degrees that match the series; None if there are none."""
    padded = np.concatenate([series, np.zeros(bottom)])  # Negative indices read these zeros.
    orders = top + 1 + np.arange(bottom)
    try:
        tail = np.linalg.solve(padded[orders[:, None] - 1 - np.arange(bottom)], -padded[orders])
    except np.linalg.LinAlgError:
        return None
    denominator = np.concatenate([[1.0], tail])
    return Polynomial(np.convolve(series, denominator)[: top + 1]), Polynomial(denominator)


def _before_pole(denominator: Polynomial, x: np.ndarray) -> np.ndarray:
    poles = [root.real for root in denominator.roots().astype(complex) if abs(root.imag) < 1e-12 < root.real]
    return np.where(x < min(poles, default=np.inf), x, np.nan)


def approximants(coefficients: Sequence[float], t: np.ndarray) -> dict[str, np.ndarray]:
    """Partial sums and approximants of Σ coefficients[n] tⁿ, which starts at t², each divided by t².

    The variable is t², or t if there are odd orders. An approximant is NaN from its first pole on.
    """
    stride = 1 if any(coefficients[1::2]) else 2
    series, x = np.array(coefficients[2::stride], float), np.asarray(t, float) ** stride
    curves = {f"order {2 + stride * n}": Polynomial(series[: n + 1])(x) for n in range(len(series))}
    if not series[0]:
        return curves
    degree = len(series) - 1
    for top in reversed(range(degree)):
        if (found := pade(series, top, degree - top)) is not None:
            safe = _before_pole(found[1], x)
            curves[f"[{top}/{degree - top}] Pade"] = found[0](safe) / found[1](safe)
    slope, logarithmic = Polynomial(series).deriv().coef, np.zeros(degree)
    for n in range(degree):
        logarithmic[n] = (slope[n] - logarithmic[:n] @ series[n:0:-1]) / series[0]
    for top in reversed(range(degree - 1)):
        if (found := pade(logarithmic, top, degree - 1 - top)) is not None:
            integrals = [
                np.nan if np.isnan(end) else quad(lambda y, f=found: f[0](y) / f[1](y), 0, end)[0]
                for end in _before_pole(found[1], x)
            ]
            curves[f"[{top}/{degree - 1 - top}] Dlog-Pade"] = series[0] * np.exp(integrals)
    return curves
