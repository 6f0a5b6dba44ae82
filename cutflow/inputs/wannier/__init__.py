"""Models from the files of Wannier90, RESPACK and H-wave. See docs/wannier.md."""

from cutflow.inputs.wannier.by_shell import read_wannier
from cutflow.inputs.wannier.own_cell import WannierModel, read_model

__all__ = ["WannierModel", "read_model", "read_wannier"]
