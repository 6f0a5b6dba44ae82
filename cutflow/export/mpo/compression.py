"""How far a matrix product operator is to be compressed."""

from dataclasses import dataclass

from cutflow.errors import InputError, real, whole


@dataclass(frozen=True)
class Compression:
    """What a user asks of an MPO. With neither `max_bond` nor `tolerance` it stays exact."""

    #: The largest bond dimension, which counts the two identity channels.
    max_bond: int | None = None
    #: The least singular value that is kept, in the operator's unit.
    tolerance: float | None = None
    #: The number of electrons in the states that the compressed operator should serve best.
    particles: int | None = None

    def __post_init__(self) -> None:
        if self.max_bond is not None:
            whole("the MPO's largest bond dimension", self.max_bond, 3, 1_000_000)
        if self.tolerance is not None and real("the MPO's tolerance", self.tolerance) < 0:
            raise InputError(f"the MPO's tolerance must not be negative, but is {self.tolerance}")
        if self.particles is not None and not self.is_asked:
            raise InputError(
                "the target 'tenpy' has no basis, and takes a particle number only to guide a compression; "
                "leave it out, or give --max-bond or --mpo-tolerance too (max_bond= or tolerance= in Python)"
            )

    @property
    def is_asked(self) -> bool:
        return self.max_bond is not None or self.tolerance is not None
