"""The CPU time of a local energy in NetKet, with one connection for each move and with NetKet's own operators."""

import time
import warnings
from typing import Any

import jax
import netket

import cutflow
from benchmarks.measure import Bench, table

SAMPLES = 256
#: Scheme, sector, cutoff and number of electrons, on 4×4 sites at U = 12t.
CASES = (("target-6", "spin", 0.0, 16), ("target-4", "t-J", 1e-2, 14))


def as_netket_has_it(operator: Any) -> Any:
    """The same terms in NetKet's own class, which lists a connection for each of them."""
    if isinstance(operator, netket.operator.LocalOperator):
        return netket.operator.LocalOperator(
            operator.hilbert, operator.operators, operator.acting_on, operator.constant
        )
    return netket.operator.FermionOperator2nd(operator.hilbert, operator.terms, operator.weights)


def cost(state: Any, operator: Any) -> tuple[float, float]:
    """The energy, and the CPU seconds for each sample once the code is compiled."""
    times = []
    for _ in range(3):
        start = time.process_time()
        energy = float(state.expect(operator).mean.real)
        times.append(time.process_time() - start)
    return energy, min(times) / state.n_samples


def run(bench: Bench) -> None:
    warnings.filterwarnings("ignore", r"\s*WARNING: Initializing")
    model, rows = cutflow.Model("square", hopping=1, hopping_sign="minus"), []
    ansatz = netket.models.RBM(alpha=2, kernel_init=jax.nn.initializers.normal(0.1))
    for scheme, sector, cutoff, particles in CASES:
        point = cutflow.derive(model, scheme, ut=12, data_dir=bench.folder / "netket")
        ours = point.on_lattice("4x4", sector=sector, cutoff=cutoff, units="t").to_netket(particles=particles, sz=0)
        state = netket.vqs.MCState(ours.sampler(), ansatz, n_samples=SAMPLES, seed=1, sampler_seed=2)
        for name, operator in (("cutflow", ours), ("NetKet", as_netket_has_it(ours))):
            energy, seconds = cost(state, operator)
            connections = operator.get_conn_padded(state.samples)[1].shape[-1]
            measured = {"connections": connections, "energy / t": f"{energy:.6f}", "CPU ms": f"{1e3 * seconds:.2f}"}
            rows.append({"scheme": scheme, "sector": sector, "operator": name} | measured)
    table("One local energy of a restricted Boltzmann machine on 4×4 sites at U = 12t", rows)
