"""Models from the files of Wannier90, RESPACK and H-wave. See docs/wannier.md."""

from cutflow.inputs.wannier.by_shell import read_by_shell
from cutflow.inputs.wannier.own_cell import read_model

__all__ = ["read_by_shell", "read_model"]
