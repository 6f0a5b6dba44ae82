"""The one place that tells the two kinds of truncation apart."""

from cutflow.model.hubbard import Model
from cutflow.truncation.by_order.targets import TargetSupports
from cutflow.truncation.clusters import ClusterSupports
from cutflow.truncation.supports import Supports
from cutflow.truncation.truncation import Truncation


def supports_of(model: Model, truncation: Truncation) -> Supports:
    """What the truncation keeps of this model."""
    if truncation.target_order:
        return TargetSupports(model, truncation)
    return ClusterSupports(model, truncation)
