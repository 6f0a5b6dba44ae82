"""The formats of results: terms, solved points, checkpoints, gap energies and series. See docs/formats.md."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.terms import Terms
from cutflow.effective.gap.summary import Energies
from cutflow.flow.state import DIVERGED, FlowState
from cutflow.lattice.brillouin import Momentum, momentum
from cutflow.store.cache import Folder
from cutflow.store.container import Artifact
from cutflow.store.keys import digest
from cutflow.store.terms_format import pack_terms, unpack_terms

TERMS = "terms.h5"


def write_terms(folder: Folder, terms: Terms, doping: float) -> None:
    operators = {
        "operator_names": np.array(local.NAMES, "S"),
        "operator_matrices": local.matrices(doping),
        "operator_odd": local.ODD,
        "off_diagonal": terms.off_diagonal,
    }
    attributes, arrays = {"operators": terms.count, "pinned": terms.pinned}, pack_terms(terms)
    # The list of all terms shrinks about tenfold. The other layout, for very many terms, is compact as it is.
    folder.write(TERMS, attributes, arrays | operators, compress="code" in arrays)


def read_terms(folder: Folder) -> Terms | None:
    artifact = folder.read(TERMS)
    return None if artifact is None else unpack_terms(artifact.arrays, pinned=artifact.attributes.get("pinned", False))


def _pack_flow(flow: FlowState, state_name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    attributes = {"status": flow.status, "step": flow.step, "evaluations": flow.evaluations}
    return attributes, {state_name: flow.state, "ell": flow.ell, "off_diagonality": flow.off_diagonality}


def unpack_flow(artifact: Artifact, state_name: str) -> FlowState:
    attributes, arrays = artifact.attributes, artifact.arrays
    history = tuple(arrays["ell"].tolist()), tuple(arrays["off_diagonality"].tolist())
    flow = FlowState(arrays[state_name], attributes["step"], *history, attributes["evaluations"], attributes["status"])
    # Version 0.1 stored a flow as converged if it blew up and then settled again.
    return replace(flow, status=DIVERGED) if flow.ran_away else flow


def write_point(
    folder: Folder, wu: float, t: float, chemical: float, end: FlowState, couplings: Mapping[str, float]
) -> None:
    """Store the end of a flow, whose `state` holds the coefficients of all orbits."""
    attributes, arrays = _pack_flow(end, "coefficients")
    named = {"coupling_names": np.array(list(couplings), "S"), "coupling_values": list(couplings.values())}
    folder.write(
        f"point-{wu!r}.h5",
        attributes | {"wu": wu, "t": t, "chemical": chemical, "converged": end.converged},
        arrays | named,
    )


def read_point(folder: Folder, wu: float) -> FlowState | None:
    artifact = folder.read(f"point-{wu!r}.h5")
    return None if artifact is None else unpack_flow(artifact, "coefficients")


def stored_points(folder: Folder) -> list[float]:
    found = []
    for name in folder.names("point-*.h5"):
        try:
            found.append(float(name.removeprefix("point-").removesuffix(".h5")))
        except ValueError:
            continue
    return sorted(found)


def checkpoint_name(wu: float, fingerprint: str) -> str:
    return f"checkpoint-{wu!r}-{fingerprint}.h5"


def write_checkpoint(folder: Folder, wu: float, fingerprint: str, flow: FlowState) -> None:
    folder.write(checkpoint_name(wu, fingerprint), *_pack_flow(flow, "state"))


def read_checkpoint(folder: Folder, wu: float, fingerprint: str) -> FlowState | None:
    artifact = folder.read(checkpoint_name(wu, fingerprint))
    return None if artifact is None else unpack_flow(artifact, "state")


def write_energies(folder: Folder, wu: float, particle: str, depth: int, energies: Mapping[Momentum, float]) -> None:
    name = f"gap-{wu!r}/{particle}-{depth}-{digest(sorted(energies))[:10]}.h5"
    arrays = {"k": list(energies), "energy": list(energies.values())}
    folder.write(name, {"wu": wu, "particle": particle, "depth": depth}, arrays)


def read_energies(folder: Folder, wu: float) -> Energies:
    """All that is known of a point's dispersions."""
    artifacts = filter(None, map(folder.read, folder.names(f"gap-{wu!r}/*.h5")))
    return {
        (file.attributes["particle"], file.attributes["depth"], momentum(k)): float(energy)
        for file in artifacts
        for k, energy in zip(file.arrays["k"], file.arrays["energy"], strict=True)
    }


def write_series(folder: Folder, coefficients: np.ndarray) -> None:
    folder.write(f"order-{len(coefficients) - 1:02}.h5", {}, {"coefficients": coefficients}, compress=True)


def read_series(folder: Folder, order: int) -> np.ndarray | None:
    """The coefficients (order, orbit) up to `order`, from any series that is long enough."""
    long_enough = (name for name in folder.names("order-[0-9][0-9].h5") if name >= f"order-{order:02}.h5")
    artifact = next(filter(None, map(folder.read, long_enough)), None)
    return None if artifact is None else artifact.arrays["coefficients"][: order + 1]
