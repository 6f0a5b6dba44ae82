"""A drawing of each truncation's clusters."""

from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from cutflow.lattice.lattice import Shape
from cutflow.model.hubbard import Model
from cutflow.report.bond_drawing import on_page
from cutflow.report.charts import COLOURS
from cutflow.report.study import Study
from cutflow.tables import Row

_PER_ROW, _MOST = 8, 32


def _widest(model: Model, cluster: Shape) -> Shape:
    """The symmetry image of a cluster that takes the least height."""
    images = sorted({op.shape(cluster) for op in model.symmetries})
    return min(images, key=lambda image: round(np.ptp(on_page(model.lattice, image)[:, 1]), 6))


def _drawn(study: Study) -> list[Shape]:
    """All clusters for the paper's kind of model and truncation, and otherwise the first few."""
    clusters, may_be_many = study.supports.clusters, study.supports.tail_extension or study.model.novel
    return clusters[:_MOST] if may_be_many else clusters


def cluster_rows(studies: list[Study]) -> list[Row]:
    return [
        {"scheme": study.name, "cluster": number} | dict(zip("xyz", position.tolist(), strict=False))
        for study in studies
        for number, cluster in enumerate(_drawn(study), 1)
        for position in map(study.model.lattice.geometry.position, _widest(study.model, cluster))
    ]


def _label(study: Study, drawn: int) -> str:
    label = study.name[:60]
    if study.supports.truncation.max_sites:
        label += f", at most {study.supports.truncation.max_sites} sites per term"
    label += study.supports.clusters_caption
    return f"{label} ({drawn} of {len(study.supports.clusters):,})" if drawn < len(study.supports.clusters) else label


def draw_clusters(studies: list[Study]) -> Figure:
    """Each truncation in a row of its own, all to one scale."""
    figure = Figure(layout="constrained")
    axes, top = figure.add_subplot(), 0.0
    for study in studies:
        lattice, bonds = study.model.lattice, study.model.graph
        unit = min(lattice.distance(*bond) for bond in bonds.bonds)
        clusters = _drawn(study)
        axes.text(0, top, _label(study, len(clusters)), va="top", fontsize=9)
        top -= 1.3
        for first in range(0, len(clusters), _PER_ROW):
            left, height = 0.2, 0.0
            for cluster in (_widest(study.model, each) for each in clusters[first : first + _PER_ROW]):
                places = on_page(lattice, cluster) / unit
                places += (left - places[:, 0].min(), top - places[:, 1].max())
                for i, j in combinations(range(len(cluster)), 2):
                    if cluster[j] in bonds.neighbours(cluster[i]):
                        axes.plot(*places[[i, j]].T, color="0.65", linewidth=1, zorder=1)
                axes.scatter(places[:, 0], places[:, 1], s=36, color=COLOURS[2], zorder=2)
                left, height = places[:, 0].max() + 1.6, max(height, float(np.ptp(places[:, 1])))
            top -= height + 1.0
    width = max(axes.get_xlim()[1], 14.0)
    axes.set(xlim=(-0.3, width), ylim=(top + 0.5, 0.3), aspect="equal")
    axes.set_axis_off()
    figure.set_size_inches(0.28 * width + 0.5, min(0.28 * -top + 0.3, 100))
    return figure
