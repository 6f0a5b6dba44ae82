"""A TeNPy model.

Its sites are TeNPy's own, whose states are in the same order and have the same signs as ours. Our operators are
added to them as matrices, so nothing hangs on TeNPy's names (its `Cd` annihilates a down spin).
"""

from typing import Any

import numpy as np

from cutflow.algebra import local
from cutflow.errors import InputError, optional
from cutflow.export.placing import Operator
from cutflow.export.sectors import STATES

_NAMES = ["cf_" + name.replace("+", "p").replace("-", "m") for name in local.NAMES]


def _site(sector: str) -> Any:
    sites = optional("tenpy.networks.site", "tenpy")
    if sector == "spin":
        site = sites.SpinHalfSite(conserve="Sz")
    else:
        site = (sites.SpinHalfHoleSite if sector == "t-J" else sites.SpinHalfFermionSite)(cons_N="N", cons_Sz="Sz")
    states = np.ix_(STATES[sector], STATES[sector])
    for op in range(1, local.COUNT):
        if (matrix := local.matrices()[op][states]).any():
            site.add_op(_NAMES[op], matrix, need_JW=bool(local.ODD[op]), permute_dense=True)
    return site


def to_tenpy(operator: Operator) -> Any:
    tenpy, site = optional("tenpy", "tenpy"), _site(operator.sector)
    if operator.sites < 2:
        raise InputError("TeNPy needs at least two sites")
    lattice = tenpy.Chain(operator.sites, site, bc="open", bc_MPS="finite")
    terms, values = [[("Id", 0)]], [operator.constant]
    for value, sites, ops in operator.terms():
        terms.append([(_NAMES[op], index) for index, op in zip(sites, ops, strict=True)])
        values.append(value)
    # Releases from 1.1 on ask for the width of the unit cell; earlier ones do not know it.
    width = {"unit_cell_width": lattice.mps_unit_cell_width} if hasattr(lattice, "mps_unit_cell_width") else {}
    graph = tenpy.networks.mpo.MPOGraph.from_term_list(
        tenpy.networks.terms.TermList(terms, values), lattice.mps_sites(), "finite", **width
    )
    return tenpy.MPOModel(lattice, graph.build_MPO())
