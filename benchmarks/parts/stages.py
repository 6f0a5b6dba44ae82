"""The other stages of the double plaquette, once it is generated and eight points are solved."""

from benchmarks.measure import EIGHT_POINTS, Bench, table

_STAGES = (
    ("solve", "--wu", "0.9:1.6"),
    ("couplings",),
    ("series", "--order", "6"),
    ("gap", "--wu", "0.9", "--depth", "5"),
    ("gap", "--wu", "0.9", "--depth", "6"),
    ("solve", "--wu", "0.11:0.81", "--threads", "1"),
    ("solve", "--wu", "0.12:0.82", "--memory", "400M"),
)


def run(bench: Bench) -> None:
    ours = bench.ours.compiled
    ours.command("gap", "--scheme", "plaquette", "--wu", 0.5, "--depth", 3, cache="warm-up")
    runs = dict(zip(("generate", f"solve --wu {EIGHT_POINTS}"), ours.double_plaquette, strict=True))
    for arguments in _STAGES:
        runs[" ".join(arguments)] = ours.command(*arguments, "--scheme", "double-plaquette", cache="double-plaquette")
    rows = [
        {"command": line, "seconds": f"{done.seconds:.1f}", "peak MB": round(done.megabytes)}
        for line, done in runs.items()
    ]
    table("The double plaquette", rows)
