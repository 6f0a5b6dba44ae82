"""The options that several commands share. None has a default here, so that a config's can take effect."""

from collections.abc import Callable
from typing import Any

import click

from cutflow.cli.parsing import Fraction, grid_option

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

FORMATS = ("table", "csv", "json")


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


cache = together(
    click.option("--config", metavar="FILE", help="A model, a truncation and run defaults; or a built-in example."),
    click.option("--data-dir", metavar="DIR", help="The cache. [default: $CUTFLOW_DATA, else ./data]"),
    click.option("--read-from", metavar="DIR", multiple=True, help="A further cache, which is only read."),
)
system = together(
    click.option(
        "--scheme",
        metavar="NAME",
        multiple=True,
        help="The truncation. target-N makes the spin model exact through order N in t/U, and target-N-charge-M also "
        "the terms with holes through M. By clusters: order-N, order-N-sites-M, minimal, nn, "
        "plaquette, four-site, double-plaquette or range-four. Repeatable. "
        "[default: the config's, else all in the cache, else one that suits the model]",
    ),
    click.option(
        "--wannier", metavar="FILE", help="The model of a Wannier file, such as lco_hr.dat. --u is in its unit."
    ),
    click.option(
        "--wannier-cutoff",
        type=float,
        metavar="FRACTION",
        help="Keep the hoppings of at least this fraction of the largest. [default: 0.01]",
    ),
    click.option("--wannier-sites", is_flag=True, default=None, help="Each Wannier function is a site of its own."),
    click.option("--wannier-spins", is_flag=True, default=None, help="The functions are the two spins of each site."),
    click.option("--wannier-no-exchange", is_flag=True, default=None, help="Leave out the files' direct exchange."),
    click.option(
        "--matrix", metavar="FILE", help="A finite system from its matrix h_ij, as .npy or text. --u is in its unit."
    ),
    click.option("--spinors", is_flag=True, default=None, help="Rows 2i and 2i + 1 of --matrix are ↑ and ↓ of site i."),
    cache,
    click.option(
        "--symmetry",
        metavar="full|paper",
        help="full also uses SU(2) or SO(4), which is quicker; the results agree. [default: full]",
    ),
    click.option(
        "--threads", type=int, metavar="N", help="The threads to use. [default: what affinity and Slurm allow]"
    ),
    click.option(
        "--memory", metavar="SIZE", help="The memory to use, such as 4G. Equations that do not fit are read from disk."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler."),
)
points = together(
    grid_option("--wu", "The bandwidth over U: 0.7, or 0.5,0.8, or 0.1:1.6, or 0.1:1.6:0.05."),
    grid_option("--ut", "U/t, written like --wu; ranges step by 1."),
    click.option("--t", type=Fraction(), metavar="X", help="The hopping in your own unit, which results then have."),
    grid_option("--u", "U in your own unit. With --t, or hoppings in that unit, it sets the point.", "X"),
    click.option(
        "--accuracy", type=float, metavar="X", help="The error allowed in each coefficient, in 4t²/U. [default: 1e-6]"
    ),
    click.option(
        "--stop",
        type=float,
        metavar="X",
        help="Off-diagonality, in U², that ends a flow. [default: accuracy × 4t²]",
    ),
    click.option(
        "--ell-max", type=float, metavar="X", help="The flow parameter ℓU at which a flow is given up. [default: 200]"
    ),
    click.option(
        "--checkpoint-every", type=float, metavar="SECONDS", help="How often a running flow is saved. [default: 60]"
    ),
)
scan = click.option(
    "--scan",
    metavar="NAME=GRID",
    multiple=True,
    help="Vary a parameter of the model: tp=-0.3:0:0.1, V=0,1 or phi=0:pi/3:pi/12. Repeatable.",
)
observable = together(
    click.option(
        "--observable",
        metavar="TEXT",
        multiple=True,
        help="List the terms of this operator, transformed, such as 'sz(0,0)' or 'double(0,0)'. Repeatable.",
    ),
    click.option("--observable-order", type=int, metavar="K", help="The order in t/U of the observable. [default: 4]"),
    click.option(
        "--sector", metavar="spin|t-J|full", help="The states in which its terms act. [default: the smallest]"
    ),
)
units = click.option("--units", metavar="U|t|J0", help="The unit of all energies. J0 is 4t²/U. [default: U]")
output = click.option(
    "--format", metavar="|".join(FORMATS), help="A table for reading, or all digits for a program. [default: table]"
)
depth = click.option(
    "--depth",
    type=int,
    metavar="N",
    help="The size of the basis: a doublon and up to N − 1 hops. [default: 5 on the square lattice]",
)
