"""Models with little symmetry at `target-6`, as multiples of the double plaquette's generate and solve."""

from benchmarks.measure import Bench, in_all, table

_SQUARE = 'lattice = "square"\nhopping_sign = "minus"\n'
_PLAIN = _SQUARE + "hopping = [1]"
_RASHBA = _SQUARE + (
    'bonds = [[[0, 0], [1, 0], [[1, 0.2], [-0.2, 1]]], [[0, 0], [0, 1], [[1, "-0.2j"], ["-0.2j", 1]]]]'
)
_DISORDERED = _PLAIN + '\nsize = "{size}"\nenergies = "0.5 * uniform"'
_CYLINDER = ("--sector", "spin", "--boundary", "open,periodic", "--winding", "--to", "json", "-o", "cylinder.json")


def run(bench: Bench) -> None:
    ours, point = bench.ours.compiled, ("--ut", 12)
    plain, rashba = bench.config("plain", _PLAIN), bench.config("rashba", _RASHBA)
    small, patch = (bench.config(size, _DISORDERED.format(size=size)) for size in ("3x3", "10x10"))
    # Small runs of the same kind compile what these models need besides.
    for arguments in (("solve", "--config", rashba), ("solve", "--config", small)):
        ours.command(*arguments, *point, "--scheme", "target-4", cache="warm-up")
    ours.command("export", "--size", "4x4", *_CYLINDER, *point, "--scheme", "target-2", cache="warm-up")

    scheme = ("--scheme", "target-6")
    runs = {
        "double plaquette, eight points": in_all(*ours.double_plaquette),
        "Rashba hopping, eight points": in_all(*ours.generate_and_solve("--config", rashba, *scheme, cache="rashba")),
        "48×6 cylinder with exact edges and winding, exported": ours.command(
            "export", "--config", plain, *scheme, *point, "--size", "48x6", *_CYLINDER, cache="cylinder"
        ),
        "disordered 10×10 patch, one point": ours.command("solve", "--config", patch, *scheme, *point, cache="patch"),
    }
    yardstick = in_all(*ours.double_plaquette).seconds
    rows = [
        {
            "model": name,
            "seconds": f"{done.seconds:.1f}",
            "peak MB": round(done.megabytes),
            "times the double plaquette": f"{done.seconds / yardstick:.2f}",
        }
        for name, done in runs.items()
    ]
    table("From an empty cache", rows)
