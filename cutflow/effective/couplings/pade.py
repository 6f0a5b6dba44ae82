"""Padé and Dlog-Padé approximants of a coupling's series."""

from collections.abc import Iterator, Sequence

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


def _pade_curves(series: np.ndarray, x: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    degree = len(series) - 1
    for top in reversed(range(degree)):
        if (found := pade(series, top, degree - top)) is not None:
            numerator, denominator = found
            safe = _before_pole(denominator, x)
            yield f"[{top}/{degree - top}] Pade", numerator(safe) / denominator(safe)


def _logarithmic_derivative(series: np.ndarray) -> np.ndarray:
    """The series of f′/f, which has one term less than that of f."""
    slope, quotient = Polynomial(series).deriv().coef, np.zeros(len(series) - 1)
    for n in range(len(quotient)):
        quotient[n] = (slope[n] - quotient[:n] @ series[n:0:-1]) / series[0]
    return quotient


def _integral(numerator: Polynomial, denominator: Polynomial, end: float) -> float:
    return np.nan if np.isnan(end) else quad(lambda y: numerator(y) / denominator(y), 0, end)[0]


def _dlog_pade_curves(series: np.ndarray, x: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """f(0) exp ∫ P, where P is a Padé approximant of f′/f."""
    derivative = _logarithmic_derivative(series)
    degree = len(derivative) - 1
    for top in reversed(range(degree)):
        if (found := pade(derivative, top, degree - top)) is not None:
            numerator, denominator = found
            integrals = [_integral(numerator, denominator, end) for end in _before_pole(denominator, x)]
            yield f"[{top}/{degree - top}] Dlog-Pade", series[0] * np.exp(integrals)


def approximants(coefficients: Sequence[float], t: np.ndarray) -> dict[str, np.ndarray]:
    """Partial sums and approximants of Σ coefficients[n] tⁿ, which starts at t², each divided by t².

    The variable is t², or t if there are odd orders. An approximant is NaN from its first pole on.
    """
    stride = 1 if any(coefficients[1::2]) else 2
    series, x = np.array(coefficients[2::stride], float), np.asarray(t, float) ** stride
    curves = {f"order {2 + stride * n}": Polynomial(series[: n + 1])(x) for n in range(len(series))}
    if series[0]:
        curves.update([*_pade_curves(series, x), *_dlog_pade_curves(series, x)])
    return curves
