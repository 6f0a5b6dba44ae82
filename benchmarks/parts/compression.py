"""How much the compression of an MPO shifts the energy, in rough ground states of a 6×6 cylinder at U = 12t."""

import logging
import time
from typing import Any

import tenpy
from tenpy.algorithms import dmrg

import cutflow
from benchmarks.measure import Bench, table

SIDE = 6
#: For each sector the bond dimension that is asked for, and the sites on which holes start.
CASES = {"spin": (150, ()), "t-J": (350, (7, 10, 25, 28))}


def rough_ground_state(model: Any, holes: tuple[int, ...]) -> Any:
    start = ["empty" if n in holes else ("up", "down")[sum(divmod(n, SIDE)) % 2] for n in range(SIDE**2)]
    state = tenpy.MPS.from_product_state(model.lat.mps_sites(), start, unit_cell_width=SIDE)
    options = {"trunc_params": {"chi_max": 40}, "max_sweeps": 4, "max_trunc_err": 1, "lanczos_params": {"N_max": 4}}
    dmrg.run(state, model, options | {"mixer": True, "mixer_params": {"disable_after": 3}})
    return state


def run(bench: Bench) -> None:
    logging.getLogger("tenpy").setLevel(logging.ERROR)
    square, rows = cutflow.Model("square", hopping=1, hopping_sign="minus"), []
    point = cutflow.derive(square, "target-6", ut=12, data_dir=bench.folder / "compression")
    for sector, (max_bond, holes) in CASES.items():
        lattice: dict[str, Any] = {"size": (SIDE, SIDE), "sector": sector, "periodic": (False, True), "units": "t"}
        simple = point.on_lattice(**lattice, cutoff=3e-3).to_tenpy(cylinder=True, max_bond=70)
        state, cylinder = rough_ground_state(simple, holes), point.on_lattice(**lattice)
        exact = cylinder.to_tenpy(cylinder=True).H_MPO.expectation_value(state)
        began = time.process_time()
        compressed = cylinder.to_tenpy(cylinder=True, max_bond=max_bond).H_MPO
        seconds, about = time.process_time() - began, cylinder.about
        sizes = {"exact dimension": about["exact_bond_dimension"], "compressed": about["bond_dimension"]}
        shift = (compressed.expectation_value(state) - exact) / SIDE**2
        errors = {"shift per site / t": f"{shift:.1e}", "dropped weight / t²": f"{about['mpo_dropped_weight']:.1e}"}
        rows.append({"sector": sector} | sizes | errors | {"CPU seconds": f"{seconds:.1f}"})
    table("Compressed MPOs of target-6", rows)
