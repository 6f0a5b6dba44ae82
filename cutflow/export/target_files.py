"""The file form of each target, as docs/export.md describes it."""

import io
import json
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from cutflow.algebra import local
from cutflow.errors import optional
from cutflow.export.machine import Machine
from cutflow.export.placing import Operator
from cutflow.export.solvers import to_netket, to_quspin
from cutflow.export.solvers.fock_basis import Filling

_BYTES_AT_ONCE = 1 << 22


def json_number(value: Any) -> Any:
    """A coefficient for JSON: [re, im] if it is complex."""
    return [value.real, value.imag] if isinstance(value, complex) else value


def _write_json(file: BinaryIO, content: dict[str, Any]) -> None:
    file.write(json.dumps(content, default=json_number).encode() + b"\n")


def neutral_head(operator: Operator, about: dict[str, Any], positions: np.ndarray) -> dict[str, Any]:
    """All of the neutral form but its terms."""
    distinct = {id(block.ops): block.ops for block in operator.blocks}.values()  # Translates share their arrays.
    used = sorted({op for ops in distinct for op in np.unique(ops).tolist()})
    operators = {
        local.NAMES[op]: {"matrix": (local.matrices()[op] + 0.0).tolist(), "odd": bool(local.ODD[op])} for op in used
    }
    head = {"sites": operator.sites, "constant": json_number(operator.constant), "operators": operators}
    return head | {"about": about, "positions": positions.tolist()}


def neutral_terms(operator: Operator) -> Iterator[dict[str, Any]]:
    for value, sites, ops in operator.terms():
        factors = [[local.NAMES[op], site] for site, op in zip(sites, ops, strict=True)]
        yield {"coefficient": json_number(value), "factors": factors}


def write_neutral(file: BinaryIO, operator: Operator, head: dict[str, Any], machine: Machine) -> None:
    """Write one term per line, and never hold them all in memory, since there can be millions."""
    file.write(json.dumps(head).encode()[:-1] + b', "terms": [')
    with machine.progress("writing", sum(len(block.values) for block in operator.blocks)) as bar:
        for number, (sites, ops, values) in enumerate(operator.blocks):
            factors = ", ".join(f'["%s", {site}]' for site in sites)
            line = f'\n{{"coefficient": %r, "factors": [{factors}]}}'
            coefficients = map(json_number, values.astype(operator.dtype).tolist())
            rows = zip(coefficients, np.array(local.NAMES, object)[ops].tolist(), strict=True)
            if number > 0:
                file.write(b",")
            file.write(",".join(line % (value, *names) for value, names in rows).encode())
            bar.update(len(values))
    file.write(b"\n]}\n")


def write_npz(file: BinaryIO, arrays: dict[str, Any], machine: Machine) -> None:
    """As `numpy.savez_compressed`, but at the quickest level of compression and with a progress bar."""
    arrays = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        machine.progress("writing", sum(array.nbytes for array in arrays.values())) as bar,
    ):
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array_header_1_0(entry, np.lib.format.header_data_from_array_1_0(array))
                content = array.reshape(-1).view(np.uint8)
                for start in range(0, len(content), _BYTES_AT_ONCE):
                    bar.update(entry.write(content[start : start + _BYTES_AT_ONCE].tobytes()))


def write_quspin(file: BinaryIO, operator: Operator, filling: Filling, about: dict[str, Any]) -> None:
    name, arguments = to_quspin.basis_arguments(operator, filling)
    content = {"about": about, "basis": name, "basis_arguments": arguments}
    if (final := filling.after(operator)) != filling:
        content["final_basis_arguments"] = to_quspin.basis_arguments(operator, final)[1]
    _write_json(file, content | {"static": to_quspin.static_list(operator)})


def write_netket(file: BinaryIO, operator: Operator, filling: Filling, about: dict[str, Any]) -> None:
    _write_json(file, {"about": about} | to_netket.description(operator, filling))


def write_tenpy(file: BinaryIO, content: dict[str, Any], about: dict[str, Any]) -> None:
    import h5py

    image = io.BytesIO()
    with h5py.File(image, "w") as hdf5:
        optional("tenpy.tools.hdf5_io", "tenpy").save_to_hdf5(hdf5, content | {"about": json.dumps(about)})
    file.write(image.getbuffer())
