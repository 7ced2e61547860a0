"""The report of a model in Python."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from .._arrays.backend import to_host
from .._arrays.basics import take
from .._groups.levels import levels_with
from .._model.layout import layout
from .._model.local import LocalModel
from .._runtime.imports import importing
from .._settings import Settings
from .._words import counted, listed
from .page import Page
from .rows import LabelledRows
from .scaling import describe_scaling


def page_of(X: Any, model: LocalModel, attributes: Mapping[str, Any], settings: Settings) -> Page:
    """Return the page about the rows of X, which are as `describe` takes them."""
    count, suggested = attributes["n_clusters_"], attributes["suggested_counts_"]
    images = _images(model, count, suggested, settings)
    table = LabelledRows.of(X, model, attributes, settings)
    levels = levels_with(count, suggested) if model.clustering.hierarchy.tree else [count]
    rows, names = model.clustering.of_row.shape[0], model.schema.all_names
    overview = f"Clustered {counted(rows, 'row')}{f' on {listed(names)}' * bool(names)}."
    if len(table.labels) != rows or table.values is not None:
        overview += f" The pictures show those, and the rest describes {len(table.labels):,} rows."
    scaled = settings.scale == "auto" or settings.column_weights is not None
    return Page(
        f"{counted(count, 'cluster')} in {counted(rows, 'row')}",
        f"{overview} Rows are counted from 0.",
        table.source,
        table.description(apart=True),
        dict(zip(levels, table.at_levels(levels, settings).T, strict=True)),
        images,
        describe_scaling(model) if scaled else None,
        {"parameter": settings.parameters()},
    )


def _images(
    model: LocalModel, count: int, suggested: list[int], settings: Settings
) -> dict[str, bytes]:
    try:
        with importing():
            from .drawing.colours import Classes
            from .drawing.dendrogram import draw_tree
            from .drawing.fitted import Sight, as_bytes, new_axes
    except ImportError as error:
        raise ImportError(
            "A report needs Matplotlib: pip install matplotlib (the extra 'plot')."
        ) from error

    clustering, labels, axes = model.clustering, to_host(model.labels_of_rows()), {}
    particles, rows = clustering.particles, None
    if model.is_dense:
        with model.computing():
            rows = particles.frame.leave(particles.points, particles.dtype)
            rows = to_host(take(rows, clustering.of_row))
    if model.has_layout:
        sight, places = Sight.of(model.schema, settings.metric), partial(layout, model, settings)
        axes["clusters"] = sight.draw(rows, labels, places, new_axes())
    if clustering.hierarchy.tree is not None and len(labels) > 1:
        axes["hierarchy"] = ax = new_axes()
        draw_tree(ax, model.linkage(), Classes.of(labels), count, suggested, 30)
    return {kind: as_bytes(ax.figure, "png", 130) for kind, ax in axes.items()}
