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
    click.option(
        "--cell",
        metavar="120|VECTORS",
        help="The experiment's cell, which (h, k, l) refer to: 120 or 60 for a hexagonal one, or its vectors in "
        "multiples of the model's, such as '1,1;-1,1'. [default: the model's]",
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
    click.option("--vary", metavar="NAME[=START]", multiple=True, help="t, u, tp, tpp, V, K, hz, … Repeatable."),
    click.option(
        "--fix", metavar="NAME=VALUE", multiple=True, help="Hold an energy in the data's unit while t varies."
    ),
    click.option(
        "--columns",
        metavar="TEXT",
        help="What the columns hold: all in order, like h,k,-,energy,error; some by heading or number, like "
        "energy=Center,error=7; or spinw. [default: by the header]",
    ),
    theory,
    click.option("--residuals", is_flag=True, help="List each point with its fitted energy instead."),
    click.option("--no-shifts", is_flag=True, help="Skip the two further fits that show the systematic errors."),
)
