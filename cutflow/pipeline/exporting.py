"""What ties an export to its job: the machine's limits, and the refusal of a matrix before solving."""

from functools import partial

import numpy as np

from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.errors import InputError
from cutflow.export import placing
from cutflow.export.machine import Machine
from cutflow.export.sectors import make_bulk
from cutflow.export.solvers import matrix
from cutflow.export.solvers.fock_basis import Basis, Filling
from cutflow.lattice.box import Box
from cutflow.pipeline import workers
from cutflow.pipeline.job import Job
from cutflow.pipeline.resources import INTERPRETER_BYTES, Resources, format_size

#: A matrix with fewer states is not worth a forecast.
_FEW_STATES = 10_000
#: An export of this size runs whatever the limit, which the interpreter alone may exceed.
_ALWAYS_BYTES = 16 << 20


def _require(resources: Resources, size: int, what: str, advice: str) -> None:
    if size > max(resources.memory_limit - INTERPRETER_BYTES, _ALWAYS_BYTES):
        raise InputError(
            f"{what} needs {format_size(size + INTERPRETER_BYTES)} of memory, and "
            f"{format_size(resources.memory_limit)} are allowed; {advice}, or change --memory"
        )


def machine_of(job: Job) -> Machine:
    resources = job.resources
    return Machine(partial(_require, resources), partial(workers.threads, resources.thread_count), workers.progress)


def admit_matrix(job: Job, box: Box, sector: str, filling: Filling, *, all_terms: bool) -> None:
    """Refuse a sparse matrix that will not fit, without solving a flow.

    If `all_terms` of the Hamiltonian enter, its entries are counted with made-up coefficients.
    """
    basis, machine = Basis(box.site_count, sector, filling), machine_of(job)
    matrix.admit(machine, basis, basis.count, np.dtype(float), "at least")
    if all_terms and basis.count > _FEW_STATES and box.lattice == job.model.lattice:
        from cutflow.pipeline.generate_stage import obtain_plan

        terms = obtain_plan(job).terms
        generic = Hamiltonian(job.model, terms, np.random.default_rng(0).uniform(1, 2, terms.count))
        layout = placing.BoxLayout.cut_from(make_bulk(generic, sector, 0.0, 1.0, {}), box, placing.everywhere(box))
        try:
            operator = placing.place(layout)
        except InputError:  # The true coefficients decide this refusal, and word it.
            return
        matrix.Matrix(operator, filling, machine).check()
