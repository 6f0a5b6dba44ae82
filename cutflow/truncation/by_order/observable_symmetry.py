"""The symmetries of the flow that keep a local operator."""

from collections.abc import Iterator

import numpy as np

from cutflow.algebra import codes
from cutflow.lattice.lattice import Shape, SpaceOp, offset, translate
from cutflow.model.hubbard import Model
from cutflow.model.local_operator import Observable
from cutflow.model.moves import Move, moved_strings

#: An operator as real coefficients, by the sites and the code of each string. See `codes.IMAGINARY`.
_RealParts = dict[tuple[Shape, int], float]


def _parts(observable: Observable) -> Iterator[tuple[Shape, int, float]]:
    """The sites, code and coefficient of the real and of the imaginary part of each term."""
    for factors, value in observable.terms:
        sites = tuple(site for site, _ in factors)
        code = sum(operator << (codes.BITS * i) for i, (_, operator) in enumerate(factors))
        for marked_code, part in ((code, value.real), (code | codes.IMAGINARY, value.imag)):
            if part:
                yield sites, marked_code, part


def _image(model: Model, observable: Observable, move: Move) -> _RealParts:
    found = {}
    for sites, code, part in _parts(observable):
        (image,), (sign,) = moved_strings(model, move, sites, np.array([code]))
        found[tuple(sorted(move.space(site) for site in sites)), int(image)] = float(sign * part)
    return found


def _candidates(model: Model, observable: Observable) -> Iterator[Move]:
    """The model's symmetries, each with the one translation that can bring the operator back to its sites."""
    sites, all_real = observable.sites, model.real and observable.real
    for space, flip, conjugate, particle_hole, spin_turn in model.group:
        shift = offset(min(space(site) for site in sites), sites[0])
        placed = SpaceOp(space.axes, translate(space.images, shift))
        keeps_sites = tuple(sorted(placed(site) for site in sites)) == sites
        if keeps_sites and not (all_real and conjugate):  # On real terms complex conjugation does nothing.
            for adjoint in (False, True):
                yield Move(placed, flip, conjugate, particle_hole, adjoint, 1, spin_turn)


def moves_keeping(model: Model, observable: Observable) -> list[Move]:
    """The moves that map the operator to itself or to its negative, each with that sign."""
    own = {(sites, code): part for sites, code, part in _parts(observable)}
    found = []
    for move in _candidates(model, observable):
        image = _image(model, observable, move)
        if image.keys() == own.keys():
            for sign in (1, -1):
                if all(abs(sign * image[key] - part) <= 1e-13 * abs(part) for key, part in own.items()):
                    found.append(move._replace(sign=sign))
    return found
