"""The commands and their options. Their bodies load on use, so that `--help` is quick."""

import importlib
from typing import Any

import click

from cutflow._version import __version__
from cutflow.cli import magnon_options, options, parsing


def _run(module: str, body: str, flags: dict[str, Any]) -> int:
    from cutflow.cli.request import Request

    function, request = getattr(importlib.import_module(f"cutflow.cli.{module}"), body), Request(flags)
    if flags.get("scan"):
        from cutflow.cli.run_scan import over_scan

        return over_scan(request, function)
    return function(request)


@click.group(
    cls=parsing.CommandGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="cutflow")
def cli() -> None:
    """Effective t-J and spin Hamiltonians of Hubbard models, by a continuous unitary transformation.

    Start with `cutflow couplings --scheme target-6 --ut 12 --units t`. Each command does the earlier steps that it
    needs, and reuses what is cached. `cutflow COMMAND --help` lists its options.
    """


@cli.command()
@options.together(options.system, options.scan, options.output)
@click.option("--dry-run", is_flag=True, help="Only estimate operators, terms, disk and memory.")
def generate(**flags: Any) -> int:
    """Derive the flow equations of a truncation."""
    return _run("run_generate_status", "generate", flags)


@cli.command()
@options.together(options.system, options.points, options.scan, options.units, options.output)
@options.observable
def solve(**flags: Any) -> int:
    """Integrate the flow over a grid, and print the largest couplings.

    The default grid is W/U = 0.1:1.6, where W is the bandwidth.
    """
    return _run("run_solve_couplings", "solve", flags)


@cli.command()
@options.together(options.system, options.points, options.scan, options.units, options.output)
@click.option("--all", is_flag=True, help="List the negligible couplings too. CSV and JSON always have them.")
@click.option("--largest", type=click.IntRange(1), metavar="N", help="List the N largest terms instead.")
@click.option("--term", metavar="TERM", multiple=True, help="List this term instead, such as 'sz(0,0) sz(1,0)'.")
@click.option("--weights", is_flag=True, help="List the sum of squared coefficients for each extension instead.")
@click.option("--flow", is_flag=True, help="List the off-diagonality along the flow instead.")
@click.option("--definitions", is_flag=True, help="List the terms behind each name instead.")
@click.option("--bonds", is_flag=True, help="List the bonds instead, each with its hopping and its exchange.")
@click.option("--sites", is_flag=True, help="List the sites instead, each with its effective U, energy and field.")
@options.observable
def couplings(**flags: Any) -> int:
    """Print the couplings of the effective model, such as J1 and the ring exchange.

    For example: cutflow couplings --scheme target-6 --ut 12 --units t. The default grid is what has been solved.
    """
    return _run("run_solve_couplings", "couplings", flags)


@cli.command()
@options.together(options.system, options.points, options.scan, options.units, options.output, options.depth)
@click.option(
    "--k", metavar="KX,KY[,KZ]", multiple=True, help="List each depth at this momentum, in units of π. Repeatable."
)
@click.option("--dispersion", is_flag=True, help="List each depth along the path round the Brillouin zone.")
@click.option("--corners", is_flag=True, help="Take only the corners of that path, which is quicker.")
def gap(**flags: Any) -> int:
    """Estimate the charge gap, which tells whether the couplings can be trusted.

    The default grid is what has been solved.
    """
    return _run("run_gap", "gap", flags)


@cli.command()
@options.together(options.system, options.points, options.scan, options.units, options.output)
def check(**flags: Any) -> int:
    """Print the errors on the states of the model that are known exactly.

    These are the saturated ferromagnet, and one hole, doublon or magnon in it.
    The default grid is what has been solved.
    """
    return _run("run_check", "check", flags)


@cli.command()
@options.together(options.system, options.scan, options.output)
@click.option(
    "--order", type=int, metavar="N", help="The highest power of t. [default: as far as the truncation is exact]"
)
@click.option("--pade", is_flag=True, help="List Padé and Dlog-Padé approximants of J1/(4t²/U) over a grid instead.")
@parsing.grid_option("--wu", "The W/U for --pade.")
@parsing.grid_option("--ut", "The U/t for --pade.")
@options.observable
@click.option("--largest", type=click.IntRange(1), metavar="N", help="List the observable's N leading terms.")
@click.option("--term", metavar="TERM", multiple=True, help="List this term of the observable. Repeatable.")
def series(**flags: Any) -> int:
    """Expand the couplings in t/U, and print the coefficients of tⁿ/Uⁿ⁻¹."""
    return _run("run_series", "series", flags)


@cli.command()
@options.together(options.system, options.points, options.depth)
@click.option("-o", "--output", metavar="DIR", default="report", show_default=True, help="The folder to write to.")
def report(**flags: Any) -> int:
    """Draw figures and tables of what is solved, with one HTML page."""
    return _run("run_report", "report", flags)


@cli.command()
@options.together(options.system, options.points, options.units)
@click.option(
    "--sector",
    metavar="spin|t-J|full",
    default="spin",
    show_default=True,
    help="Half filling, holes too, or all states.",
)
@click.option(
    "--size", metavar="LxW", help="Cells along each lattice vector: 10, 4x4, 4x4x2; or spanning vectors: 3,3x-3,3."
)
@click.option(
    "--boundary",
    metavar="B[,B]",
    help="periodic or open, or one for each direction. For tenpy one may be infinite. [default: periodic]",
)
@click.option(
    "--edges", metavar="exact|bulk", help="bulk cuts the infinite lattice's terms at open edges. [default: exact]"
)
@click.option("--winding", is_flag=True, help="Let electrons hop all the way round the periodic directions.")
@click.option("--cylinder", is_flag=True, help="For tenpy: a lattice whose MPS runs round the circumference.")
@click.option("--max-bond", type=int, metavar="D", help="For tenpy: compress the MPO to this bond dimension.")
@click.option("--mpo-tolerance", type=float, metavar="X", help="For tenpy: drop the MPO's singular values below this.")
@click.option("--cutoff", type=float, metavar="X", default=0.0, help="Drop spin multiplets of terms below this size.")
@click.option("--observable", metavar="OPERATOR", help="Export this in place of H, such as 'sz(0,0) sz(1,0)'.")
@click.option("--observable-order", type=int, metavar="K", help="The order in t/U of the observable. [default: 4]")
@click.option("--at", metavar="X,Y", help="Move the observable by this lattice vector. [default: as written]")
@click.option("--momentum", metavar="QX,QY", help="Sum it over translations R with exp(-i q.R); q in units of π.")
@click.option("--particles", type=int, metavar="N", help="The number of electrons, for a basis or a compressed MPO.")
@click.option("--sz", type=parsing.Fraction(), metavar="X", help="The total S^z, for sparse, quspin and netket.")
@click.option(
    "--to",
    metavar="TARGET",
    default="json",
    show_default=True,
    help="json, sparse, quspin, tenpy, openfermion, netket, text or latex.",
)
@click.option("-o", "--output", metavar="PATH", help="The file to write. [default: standard output]")
def export(**flags: Any) -> int:
    """Write the Hamiltonian of one point, or an observable, for another program, or for a paper."""
    return _run("run_export", "export", flags)


@cli.command()
@options.together(options.system, options.points, options.scan, options.units, options.output, magnon_options.magnons)
def magnons(**flags: Any) -> int:
    """Print the spin waves of the whole spin model, or the two-spin model that has them.

    The default grid is what has been solved.
    """
    if flags["scan"] and (flags["to"] or flags["figure"]):
        raise click.UsageError("--to and --figure take one model; leave out --scan, and set the values in the config")
    return _run("run_magnons", "magnons", flags)


@cli.command()
@options.together(options.system, options.points, options.output, magnon_options.fit)
@click.option("--depth", type=int, metavar="N", help="Base the verdict at the optimum on the gap at this depth.")
def fit(**flags: Any) -> int:
    """Fit t, U and further parameters to measured magnons.

    The file has the columns h, k (reciprocal lattice units), energy and error. --t and --u are the starting values.
    """
    return _run("run_fit", "fit", flags)


@cli.command()
@options.together(options.cache, options.output)
def status(**flags: Any) -> int:
    """List what is cached, its size, and what is partial, stale or damaged."""
    return _run("run_generate_status", "status", flags)
