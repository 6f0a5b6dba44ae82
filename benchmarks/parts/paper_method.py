"""The double plaquette's eight points beside the paper's method, written plainly. It needs 10 GB."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.baseline import Baseline
from benchmarks.measure import EIGHT_POINTS, Bench, table
from cutflow import Model, Pipeline
from cutflow.effective.couplings.names import named_couplings

_SCHEME, _ACCURACY = "double-plaquette", 1e-6
Couplings = dict[str, float]


def _worst_error(found: Couplings, exact: Couplings, wu: float) -> float:
    """In units of 4t²/U."""
    return max(abs(found[name] - exact[name]) for name in exact) / (wu**2 / 16)


def _baseline(exact: dict[float, Couplings]) -> tuple[float, float, float]:
    """The loosest tolerance, in steps of √10, that meets the accuracy at every point; its seconds; its worst error."""
    baseline = Baseline(_SCHEME)
    names = named_couplings(Model(), baseline.terms, baseline.supports)
    baseline.rhs(np.ones(baseline.terms.count))  # This compiles it.
    for tolerance in 1e-7 / 10.0 ** np.arange(0, 5, 0.5):
        begin, errors = time.perf_counter(), []
        for wu, couplings in exact.items():
            end, _ = baseline.solve(wu, tolerance)
            errors.append(_worst_error({each.name: float(each.value(end)) for each in names}, couplings, wu))
            if errors[-1] > _ACCURACY:
                break
        else:
            return tolerance, time.perf_counter() - begin, max(errors)
    raise RuntimeError("the baseline meets the accuracy at no tolerance")


def run(bench: Bench) -> None:
    _, solved = bench.ours.double_plaquette
    pipeline = Pipeline(None, _SCHEME, data_dir=bench.ours.folder / _SCHEME, accuracy=1e-9)
    exact = {point.wu: point.couplings() for point in pipeline.solve(wu=EIGHT_POINTS)}
    with threadpool_limits(1, user_api="blas"):  # Idle BLAS threads spin, and would slow the baseline down.
        tolerance, seconds, error = _baseline(exact)
    our_error = max(_worst_error(row, exact[row["wu"]], row["wu"]) for row in solved.rows())
    methods = {
        f"baseline, tolerance {tolerance:.0e}": (seconds, error),
        "cutflow, whole command": (solved.seconds, our_error),
    }
    rows = [
        {"method": method, "seconds per point": f"{total / len(exact):.3g}", "worst error in 4t²/U": f"{worst:.1e}"}
        for method, (total, worst) in methods.items()
    ]
    table(f"cutflow is {seconds / solved.seconds:.1f} times faster than the baseline", rows)
