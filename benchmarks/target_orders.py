"""Truncations by target order against the double plaquette, and the cost of observables."""

from pathlib import Path

from benchmarks.measure import command, table

_RUNS = (
    ("double-plaquette", None),
    ("target-6", None),
    ("target-8", None),
    ("target-6", "triangular"),
    ("target-6", "cubic"),
)
_OBSERVABLES = (("sz(0,0)", 6, "target-6"), ("c_up(0,0)", 4, "target-6-charge-5"))


def targets(folder: Path) -> None:
    """Generate, and solve eight points, as two commands from an empty cache."""
    command("solve", "--scheme", "target-4", "--wu", "0.1:0.9", "--data-dir", folder / "kernels")
    rows, totals = [], []
    for number, (scheme, lattice) in enumerate(_RUNS):
        common = ["--scheme", scheme, "--data-dir", folder / f"target-{number}", "--format", "json"]
        if lattice:
            config = folder / f"{lattice}.toml"
            config.write_text(f'[model]\nlattice = "{lattice}"\n')
            common += ["--config", config]
        made, solved = command("generate", *common), command("solve", *common, "--wu", "0.3:1.0")
        totals.append(made.seconds + solved.seconds)
        rows.append(
            {
                "lattice": lattice or "square",
                "scheme": scheme,
                **{name: f"{made.rows()[0][name]:,}" for name in ("operators", "bilinear_terms")},
                "generate, s": f"{made.seconds:.1f}",
                "solve, s": f"{solved.seconds:.1f}",
                "peak MB": round(max(made.megabytes, solved.megabytes)),
                "times faster": "" if lattice else f"{totals[0] / totals[-1]:.1f}",
            }
        )
    table("Eight points from an empty cache", rows)


def observables(folder: Path) -> None:
    """One point from an empty cache, the Hamiltonian included."""
    rows = []
    for number, (text, order, scheme) in enumerate(_OBSERVABLES):
        chosen = ("--scheme", scheme, "--observable", text, "--observable-order", order)
        run = command("solve", *chosen, "--ut", 12, "--data-dir", folder / f"observable-{number}")
        rows.append({"operator": text, "order": order, "scheme": scheme, "seconds": f"{run.seconds:.1f}"})
        rows[-1]["peak MB"] = round(run.megabytes)
    table("Observables on the square lattice", rows)
