"""Measure each stage, the baseline and the machine's limits in one run, and print Markdown tables."""

import argparse
import tempfile
import time
from pathlib import Path

import h5py
import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.baseline import Baseline
from benchmarks.limits import limits
from benchmarks.measure import Run, command, median_seconds, table
from benchmarks.target_orders import observables, targets
from cutflow import Model, Pipeline
from cutflow.effective.couplings.names import named_couplings
from cutflow.flow.rhs import right_hand_side
from cutflow.pipeline import generate_stage, workers
from cutflow.store.shard_format import StoredShards

EIGHT = [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
ACCURACY = 1e-6
THREADS = (1, 2)


def megabytes(folder: Path) -> str:
    return f"{sum(path.stat().st_size for path in folder.rglob('*.h5')) / 2**20:.1f}"


def evaluations(folder: Path) -> list[int]:
    counts = []
    for path in folder.glob("results/*/point-*.h5"):
        with h5py.File(path) as file:
            counts.append(int(file.attrs["evaluations"]))
    return counts


def stages(name: str, threads: int, folder: Path) -> Run:
    """Run every stage from an empty cache, and return the solve of eight points."""
    common, rows = ("--scheme", name, "--threads", threads, "--data-dir", folder, "--format", "json"), []

    def record(stage: str, run: Run, kind: str, note: str = "") -> None:
        sizes = {"peak MB": round(run.megabytes), "stored MB": megabytes(folder / kind)}
        rows.append({"stage": stage, "seconds": f"{run.seconds:.1f}", **sizes, "work": note})

    def solve(stage: str, *options: object) -> Run:
        for path in folder.glob("results/*/point-*.h5"):
            path.unlink()
        run = command("solve", *common, *options)
        record(
            stage,
            run,
            "results",
            f"{min(evaluations(folder))} to {max(evaluations(folder))} right-hand sides a point",
        )
        return run

    run = command("generate", *common)
    record("generate", run, "systems", f"{run.rows()[0]['bilinear_terms'] / run.seconds:.2g} terms a second")
    eight = solve("solve 0.3:1.0", "--wu", "0.3:1.0")
    solve("solve 0.1:1.6", "--wu", "0.1:1.6")
    record("couplings, cached", command("couplings", *common), "results")
    record("series, order 6", command("series", *common, "--order", 6), "series")
    record("gap, one point, depth 5", command("gap", *common, "--wu", 0.9), "results")
    record("gap, one point, depth 6", command("gap", *common, "--wu", 0.9, "--depth", 6), "results")
    table(f"{name}, {threads} thread{'s' * (threads > 1)}", rows)
    return eight


def worst_error(found: dict[str, float], exact: dict[str, float], wu: float) -> float:
    return max(abs(found[name] - exact[name]) for name in exact) / (wu**2 / 16)


def compare(name: str, folder: Path, ours: dict[int, Run], loosest: float) -> float:
    """The same eight points by the baseline, and one right-hand side against the machine's limits.

    The search for the baseline's tolerance starts at `loosest`, and the one found is returned.
    """
    exact = {
        point.wu: point.couplings()
        for point in Pipeline(truncation=name, data_dir=folder, accuracy=1e-9).solve(wu=EIGHT)
    }
    baseline = Baseline(name)
    names, start = named_couplings(Model(), baseline.terms, baseline.supports), np.ones(baseline.terms.count)
    baseline.rhs(start)

    def solve(wu: float, tolerance: float) -> tuple[float, int, float]:
        begin = time.perf_counter()
        end, count = baseline.solve(wu, tolerance)
        seconds = time.perf_counter() - begin
        return (
            seconds,
            count,
            worst_error({each.name: float(each.value(end)) for each in names}, exact[wu], wu),
        )

    # The baseline gets the loosest tolerance, in steps of √10, with which it meets the accuracy at every point.
    numba.set_num_threads(max(THREADS))
    for tolerance in loosest / 10.0 ** np.arange(0, 5, 0.5):
        runs = []
        for wu in EIGHT:
            runs.append(solve(wu, tolerance))
            if runs[-1][2] > ACCURACY:
                break
        else:
            break
    seconds, counts, errors = np.array(runs).T
    own = ours[max(THREADS)]
    error = max(worst_error(row, exact[row["wu"]], row["wu"]) for row in own.rows())
    rows = [
        {
            "method": f"baseline, tolerance {tolerance:.0e}",
            "seconds a point": f"{seconds.mean():.3g}",
            "worst error / J0": f"{errors.max():.1e}",
        },
        {
            "method": "cutflow, whole command",
            "seconds a point": f"{own.seconds / 8:.3g}",
            "worst error / J0": f"{error:.1e}",
        },
    ]
    ratio = seconds.sum() / own.seconds
    table(
        f"{name}, eight points: {ratio:.1f} times the baseline ({counts.mean():.0f} right-hand sides a point)",
        rows,
    )

    plan, stored = generate_stage.generate(Pipeline(truncation=name, data_dir=folder)._job)
    shards, rows = list(StoredShards(stored, 1 << 62)), []
    for threads in THREADS:
        numba.set_num_threads(threads)
        with workers.threads(threads) as parallel_map:
            rhs, states = (
                right_hand_side(plan.reduction.expansion, shards, parallel_map, threads),
                np.ones((8, len(plan.reduction.rows))),
            )
            one, eight = (median_seconds(lambda n=n, rhs=rhs, states=states: rhs(states[:n])) for n in (1, 8))
        times = (median_seconds(lambda: baseline.rhs(start)), one, eight, *limits(shards, threads))
        labels = ("baseline", "1 lane", "8 lanes", "streaming", "multiply-adds")
        rows.append({"threads": threads} | {label: f"{1e3 * x:.3g}" for label, x in zip(labels, times, strict=True)})
        rows[-1]["8 lanes / limit"] = f"{eight / max(times[3:]):.1f}"
        rows[-1]["terms × lanes a second"] = f"{8 * sum(len(shard.offsets) for shard in shards) / eight:.2g}"
    table(f"{name}, milliseconds for one right-hand side", rows)
    return float(tolerance)


def start_up(folder: Path) -> None:
    common = ("gap", "--wu", 0.5, "--depth", 3, "--data-dir")
    cold = command(*common, folder / "cold", NUMBA_CACHE_DIR=str(folder / "compiled"))
    warm = command(*common, folder / "warm", NUMBA_CACHE_DIR=str(folder / "compiled"))
    first = ("solve", "--scheme", "target-6", "--wu", 0.5, "--data-dir")
    runs = [command(*first, folder / name, NUMBA_CACHE_DIR=str(folder / "target")) for name in ("first", "second")]
    times = {
        "--help": command("--help").seconds,
        "compiling generate, solve and gap": cold.seconds - warm.seconds,
        "compiling generate and solve for a target order": runs[0].seconds - runs[1].seconds,
    }
    table("Start-up", [{"what": what, "seconds": f"{seconds:.2f}"} for what, seconds in times.items()])
    command("gap", "--wu", "0.1:0.9", "--depth", 3, "--data-dir", folder / "compiled once")
    command("solve", "--wu", "1.1,1.2", "--data-dir", folder / "compiled once")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("schemes", nargs="*", default=["four-site", "double-plaquette"])
    parser.add_argument("--targets-only", action="store_true", help="skip the stages and the baseline")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        start_up(Path(scratch))
        targets(Path(scratch))
        observables(Path(scratch))
        tolerance = 1e-7
        for name in () if arguments.targets_only else arguments.schemes:
            folders = {threads: Path(scratch) / f"{name}-{threads}" for threads in THREADS}
            ours = {threads: stages(name, threads, folder) for threads, folder in folders.items()}
            # Idle BLAS threads spin, and would slow the baseline down.
            with threadpool_limits(1, user_api="blas"):
                tolerance = compare(name, folders[max(THREADS)], ours, tolerance)


main()
