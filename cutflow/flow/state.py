"""What a flow is asked for, and where it stands."""

from dataclasses import dataclass

import numpy as np

from cutflow.errors import InputError, real

RUNNING, CONVERGED, NOT_CONVERGED, DIVERGED = "running", "converged", "not converged", "diverged"
#: A flow has run away once its off-diagonality is this many times what it started from. On chains with site energies
#: and V, the exchange agreed with that of a stable scheme up to a factor of about 10, and was nonsense from 300 on.
RUNAWAY_GROWTH = 2.0


@dataclass(frozen=True)
class Precision:
    """How far and how well a flow is integrated, at U = 1.

    Attributes:
        accuracy: the error aimed at in every coefficient, in units of 4t²/U.
        stop: the residual off-diagonality, in U², at which the flow has converged; by default accuracy × 4t².
        ell_max: the ℓU at which a flow that has not converged is given up.
    """

    accuracy: float = 1e-6
    stop: float | None = None
    ell_max: float = 200.0

    def __post_init__(self) -> None:
        for name, low, high in (("accuracy", 1e-13, 1e-2), ("stop", 0.0, 1.0), ("ell_max", 1e-6, 1e5)):
            if (value := getattr(self, name)) is not None or name != "stop":
                if not low <= real(name, value) <= high:
                    raise InputError(f"{name} must lie between {low:g} and {high:g}, not {value:g}")
                object.__setattr__(self, name, float(value))


@dataclass(frozen=True)
class FlowState:
    """A flow after some steps: all that is needed to go on. `ell` and `off_diagonality` list every step."""

    state: np.ndarray
    step: float
    ell: tuple[float, ...] = ()
    off_diagonality: tuple[float, ...] = ()
    evaluations: int = 0
    status: str = RUNNING

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def ran_away(self) -> bool:
        """Whether the terms that the flow should remove grew well beyond the bare hopping at any step.

        A term that makes a doublon and a hole grows if it gains energy, as site energies and V allow. The flow may
        settle again afterwards, but on couplings that have nothing to do with the Hubbard model.
        """
        history = self.off_diagonality
        return bool(history) and max(history) > RUNAWAY_GROWTH * history[0]
