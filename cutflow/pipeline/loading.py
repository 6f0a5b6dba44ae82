"""Loading stored equations for a solve: how many flows share a pass, and how much of the system stays in memory."""

import logging

from scipy import sparse

from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.system import EquationSystem
from cutflow.flow.rhs import LANES, WIDTHS, RightHandSide, right_hand_side
from cutflow.flow.stepper import STATES_A_LANE
from cutflow.pipeline.job import Job
from cutflow.pipeline.resources import INTERPRETER_BYTES
from cutflow.store.container import Artifact
from cutflow.store.shard_format import StoredShards

log = logging.getLogger("cutflow")

#: Bytes that a solve holds for each orbit, in the plan and in the results, and for each entry of the expansion.
_ORBIT_BYTES, _ENTRY_BYTES = 150, 12
#: The work of a pass is counted in bilinear terms. The stepper's work on one row is worth this many.
_TERMS_A_ROW = 8
#: Below this work all flows run in the widest lanes, which spares compiling the kernels for the narrow ones.
_NARROWING_PAYS = 200_000
#: Below this work a pass takes less time than waking the threads.
_THREADS_PAY = 1_500_000


def load(
    job: Job,
    plan: EquationSystem,
    shards: list[Artifact],
    parallel_map: ParallelMap,
    expansion: sparse.csr_array | None = None,
) -> RightHandSide:
    """The right-hand side, within the job's memory. `expansion` replaces the plan's."""
    expansion = plan.reduction.expansion if expansion is None else expansion
    variables, rows = expansion.shape
    sizes = [shard.attributes["bytes"] for shard in shards]
    being_streamed = 2 * job.resources.thread_count * max(sizes)
    of_plan = _ORBIT_BYTES * plan.terms.count + _ENTRY_BYTES * expansion.nnz
    free = job.resources.memory_limit - INTERPRETER_BYTES - of_plan - being_streamed

    # Lanes come before resident shards: streaming costs a fraction of a pass, and fewer lanes cost whole passes.
    lane_bytes = 8 * (STATES_A_LANE * rows + variables)
    work = sum(shard.attributes["bilinear_terms"] for shard in shards) + expansion.nnz + _TERMS_A_ROW * rows
    widths = tuple(width for width in WIDTHS if width == 1 or width * lane_bytes <= free)
    if work < _NARROWING_PAYS:
        widths = (LANES,)

    stored = StoredShards(shards, free - widths[-1] * lane_bytes, parallel_map)
    if stored.streamed:
        share = sum(sizes[-stored.streamed :]) / sum(sizes)
        log.info("%s: streaming %.0f%% of the equations from disk, for lack of memory", job.label, 100 * share)
    threads = job.resources.thread_count if work >= _THREADS_PAY else 1
    return right_hand_side(expansion, stored, parallel_map, threads, widths)
