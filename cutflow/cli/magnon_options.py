"""The options of the commands magnons and fit."""

import click

from cutflow.cli.options import together

theory = together(
    click.option(
        "--state",
        metavar="STATE",
        default="neel",
        show_default=True,
        help="neel, 120, ferro, an ordering vector in r.l.u. such as 1/2,0, or a TOML file.",
    ),
    click.option("--factor", type=float, metavar="X", default=1.0, help="Multiply the energies, by 1.18 say."),
    click.option("--correction", is_flag=True, help="Add the first correction in 1/S, for a collinear state."),
    click.option("--figure", metavar="FILE", help="Also draw a figure: .png, .pdf or .svg."),
)
magnons = together(
    theory,
    click.option("--k", metavar="KX,KY", multiple=True, help="A momentum, in units of π. Repeatable."),
    click.option("--path", metavar="'K K …'", help="Corners, such as '0,0 1,1 1,0'. [default: round the zone]"),
    click.option("--steps", type=click.IntRange(1, 10_000), metavar="N", help="On each leg of the path. [default: 12]"),
    click.option("--rlu", is_flag=True, help="--k and --path are (h, k, l) in reciprocal lattice units."),
    click.option("--intensity", is_flag=True, help="Add the one-magnon intensity, with the transformed and bare spin."),
    click.option("--observable-order", type=int, metavar="K", help="Of the transformed spin. [default: 4]"),
    click.option("--to", metavar="TARGET", help="Write the two-spin model instead: bonds, spinw, pyspinw or sunny."),
    click.option("-o", "--output", metavar="PATH", help="For that model. [default: standard output]"),
)
fit = together(
    click.argument("data", metavar="DATA.csv"),
    click.option("--vary", metavar="NAME[=START]", multiple=True, help="t, u, tp, tpp, V, … Repeatable."),
    theory,
    click.option("--residuals", is_flag=True, help="List each point with its fitted energy instead."),
)
