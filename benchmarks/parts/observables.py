"""One point of an observable from an empty cache, the Hamiltonian included."""

from benchmarks.measure import Bench, table

_OBSERVABLES = (("sz(0,0)", 6, "target-6"), ("c_up(0,0)", 4, "target-6-charge-5"))


def run(bench: Bench) -> None:
    ours, rows = bench.ours.compiled, []
    ours.command("solve", "--scheme", "target-4", "--observable", "sz(0,0)", "--ut", 12, cache="warm-up")
    for number, (text, order, scheme) in enumerate(_OBSERVABLES):
        chosen = ("--scheme", scheme, "--observable", text, "--observable-order", order)
        done = ours.command("solve", *chosen, "--ut", 12, cache=f"observable-{number}")
        costs = {"seconds": f"{done.seconds:.1f}", "peak MB": round(done.megabytes)}
        rows.append({"operator": text, "order": order, "scheme": scheme} | costs)
    table("Observables on the square lattice", rows)
