"""DMRG on a cylinder of width 4: the error against CPU time, for the Hubbard model, the plain model and ours.

Every model starts from the same product state and gets two sweeps at each number of states, which doubles. The
errors refer to the Hubbard model's energy, extrapolated linearly in the discarded weight of its last two stages.
With holes those stages are far from converged, and the extrapolation is uncertain by up to a percent.
"""

import logging
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import tenpy
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from threadpoolctl import threadpool_limits

import cutflow
from benchmarks.measure import Bench, table

LENGTH, WIDTH, U = 8, 4, 12.0
J = 4 / U
SQUARE = {"lattice": "Square", "Lx": LENGTH, "Ly": WIDTH, "bc_x": "open", "bc_y": "cylinder", "bc_MPS": "finite"}
#: Where the four holes start, at 1/8 doping: two in each of two stripes.
HOLES = ((1, 0), (2, 2), (5, 0), (6, 2))
FEWEST_STATES, SWEEPS_A_STAGE = 16, 2
#: The most states of each model, without and with holes.
MOST_STATES = {"Hubbard": (512, 512), "plain": (64, 128), "effective": (64, 128)}
#: The bond dimension of our MPO, without and with holes.
MAX_BOND = (80, 100)


class Stage(NamedTuple):
    states: int
    energy: float
    discarded_weight: float
    #: The CPU time of all stages so far.
    seconds: float


def make_model(name: str, doped: bool, cache: Path) -> tuple[Any, float]:
    """TeNPy's model, and the constant that it lacks."""
    if name == "Hubbard":
        return tenpy.FermiHubbardModel(SQUARE | {"t": 1.0, "U": U}), 0.0
    if name == "plain" and doped:
        return tenpy.models.tj_model.tJModel(SQUARE | {"t": 1.0, "J": J}), 0.0
    if name == "plain":
        bonds = WIDTH * (2 * LENGTH - 1)
        return tenpy.SpinModel(SQUARE | {"Jx": J, "Jy": J, "Jz": J, "conserve": "Sz"}), -bonds * J / 4
    point = cutflow.derive(cutflow.Model("square", hopping=1, hopping_sign="minus"), "target-6", ut=U, data_dir=cache)
    sector = "t-J" if doped else "spin"
    cylinder = point.on_lattice((LENGTH, WIDTH), sector=sector, periodic=(False, True), winding=True, units="t")
    return cylinder.to_tenpy(cylinder=True, max_bond=MAX_BOND[doped]), 0.0


def stages(model: Any, constant: float, doped: bool, most_states: int) -> Iterator[Stage]:
    sites = [(x, y) for x in range(LENGTH) for y in range(WIDTH)]
    start = ["empty" if doped and site in HOLES else ("up", "down")[sum(site) % 2] for site in sites]
    state = tenpy.MPS.from_product_state(model.lat.mps_sites(), start, unit_cell_width=LENGTH)
    options = {"trunc_params": {"svd_min": 1e-10}, "lanczos_params": {"N_max": 6}, "combine": True}
    mixer = {"mixer": True, "mixer_params": {"amplitude": 1e-3, "disable_after": 2 * SWEEPS_A_STAGE}}
    began, engine = time.process_time(), TwoSiteDMRGEngine(state, model, options | mixer)
    engine.pre_run_initialize()
    states = FEWEST_STATES
    while states <= most_states:
        engine.trunc_params["chi_max"] = states
        for _ in range(SWEEPS_A_STAGE):
            discarded = engine.sweep()
        # The last step of a sweep is at the edge, where nothing is discarded, so this is the state's own energy.
        yield Stage(states, engine.update_stats["E_total"][-1] + constant, discarded, time.process_time() - began)
        states *= 2


def extrapolated(before: Stage, last: Stage) -> float:
    slope = (before.energy - last.energy) / (before.discarded_weight - last.discarded_weight)
    return last.energy - slope * last.discarded_weight


def compare(doped: bool, cache: Path) -> None:
    rows, converged = [], math.nan
    for name, most_states in MOST_STATES.items():
        began = time.process_time()
        model, constant = make_model(name, doped, cache)
        setup = {"MPO": max(model.H_MPO.chi), "CPU s to make it": f"{time.process_time() - began:.1f}"}
        found = list(stages(model, constant, doped, most_states[doped]))
        if name == "Hubbard":
            converged = extrapolated(*found[-2:])
        for stage in found:
            result = {"energy / t": f"{stage.energy:.4f}", "error / %": f"{100 * (1 - stage.energy / converged):+.2f}"}
            cost = {"discarded weight": f"{stage.discarded_weight:.1e}", "CPU s of DMRG": f"{stage.seconds:.1f}"}
            rows.append({"model": name} | setup | {"states": stage.states} | result | cost)
    filling = "1/8 doping" if doped else "half filling"
    table(f"{LENGTH}×{WIDTH} cylinder at U = {U:g}t and {filling}; the extrapolated energy is {converged:.4f} t", rows)


def run(bench: Bench) -> None:
    logging.getLogger("tenpy").setLevel(logging.ERROR)
    with threadpool_limits(1):
        for doped in (False, True):
            compare(doped, bench.folder / "payoff")
