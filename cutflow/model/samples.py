"""Sets of models, such as samples of disorder, that are to share one system of equations."""

from collections import defaultdict

from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape
from cutflow.model.hubbard import Model
from cutflow.model.kinds import HOPPING


def with_common_orders(models: list[Model]) -> list[Model]:
    """The models, with each bond at the lowest order that it has in any of them."""
    lowest: dict[str, dict[Shape, int]] = defaultdict(dict)
    for model in models:
        if not isinstance(model, Model):
            raise InputError(f"each of the models must be a cutflow.Model, not {model!r}")
        for symbol, orders in model.recipe.scaled.orders().items():
            lowest[symbol].update({bond: min(order, lowest[symbol].get(bond, order)) for bond, order in orders.items()})
    hoppings, repulsion = lowest.pop(HOPPING, {}), lowest.pop("V", {})
    return [model.with_orders(hoppings, repulsion, **lowest) for model in models]
