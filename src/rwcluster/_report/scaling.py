"""What `scaling_` holds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._arrays.backend import to_host
from .._model.local import LocalModel
from .._table.schema import Schema
from .description import data_frame, html_table
from .wording import percent, printable

_HEADER = ["column", "counts for", "treatment"]
_SAMPLE = 10_000  # rows on which variances are measured


class ColumnScaling(Sequence[dict[str, Any]]):
    """What was done to each column, and how much it counts. Print it, or call `to_frame`.

    It is also a sequence of dictionaries, one for each row of that frame.
    """

    def __init__(self, rows: list[tuple[str, float, str]]) -> None:
        self._rows: list[dict[str, Any]] = [
            {"column": c, "weight": w, "treatment": t} for c, w, t in rows
        ]

    def to_frame(self) -> Any:
        """Return a pandas data frame with the columns ``column``, ``weight`` and ``treatment``.

        A weight is the column's share in the squared distances between rows. They sum to 1.
        """
        return data_frame(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, place: Any) -> Any:
        return self._rows[place]

    def _cells(self) -> list[list[str]]:
        return [[r["column"], percent(r["weight"]), r["treatment"]] for r in self._rows]

    def __repr__(self) -> str:
        rows = [_HEADER, *([printable(row[0]), *row[1:]] for row in self._cells())]
        width = max(len(row[0]) for row in rows)
        return "\n".join(f"{name:{width}}  {weight:>10}  {words}" for name, weight, words in rows)

    def _repr_html_(self) -> str:
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{html_table(_HEADER, self._cells())}</div>'
        )


def describe_scaling(model: LocalModel) -> ColumnScaling:
    """List the clustered columns in their order, and then the carried ones."""
    schema = model.schema
    rows: dict[str | int, tuple[int, str, float, str]] = {}
    if model.is_dense:
        parts = zip(
            schema.column_places(),
            schema.column_names(),
            _shares(model),
            _treatments(schema),
            strict=True,
        )
        for place, name, share, words in parts:  # a column of lists has one row
            key = name if schema.has_lists else place
            rows[key] = place, name, share + rows.get(key, (0, "", 0.0))[2], words
    carried = [(c.name, 0.0, f"not clustered: it {c.reason}") for c in schema.carried]
    return ColumnScaling([row[1:] for row in sorted(rows.values())] + carried)


def _shares(model: LocalModel) -> list[float]:
    schema, particles = model.schema, model.clustering.particles
    if schema.mapping is not None:
        return list(schema.mapping.shares.tolist())
    if particles.frame.kind == "haversine":
        return [0.5, 0.5]
    with model.computing():
        step = 1 + len(particles) // _SAMPLE
        points, weight = to_host(particles.points[::step, :]), to_host(particles.weight[::step])
    variance = np.average((points - np.average(points, 0, weight)) ** 2, 0, weight)
    if circles := particles.frame.circles:
        variance, sines = np.split(variance, [-len(circles.axes)])
        variance[circles.axes] += sines
    sizes = [1] * schema.width + [len(c.levels) * bool(c.height) for c in schema.categories]
    shares = np.bincount(np.repeat(np.arange(len(sizes)), sizes), variance, len(sizes))
    return list((shares / (shares.sum() or 1)).tolist())


def _treatments(schema: Schema) -> Iterator[str]:
    mapping, count = schema.mapping, schema.width + len(schema.categories)
    factors = np.ones(count) if schema.factors is None else schema.factors
    for place, factor in enumerate(factors):
        if place >= schema.width:
            category = schema.categories[place - schema.width]
            words, used = [f"{len(category.levels)} categories"], bool(category.height)
        else:
            words, used = list(_number_treatment(schema, place)), True
        if mapping is not None:
            used = bool(mapping.shares[place])
        if factor and not used:
            words.append("no effect, as it is unrelated to the other columns")
        yield ", ".join([*words, *[f"weighted by {factor:g}"] * bool(factor != 1)])


def _number_treatment(schema: Schema, place: int) -> Iterator[str]:
    kind, _, detail = (schema.notations[place] if schema.notations else "").partition(":")
    if detail[1:]:
        yield "dates, as days" if kind == "date" else f"numbers in {detail[1:]}"
    if schema.periods is not None and (period := schema.periods[place]):
        yield f"a circle of length {period:g}" + ", scaled by that" * bool(schema.scaling)
    elif (mapping := schema.mapping) is None:
        yield ("as it is", "scaled from 0 to 1", "z-scores")[len(schema.scaling)]
    elif mapping.flags[place]:
        yield "a flag with two values"
    else:
        yield ("standardised", "logarithm", "logarithm from the top")[
            int(mapping.stretch.skew[place])
        ]
        if place in mapping.stepped:
            yield "steps smoothed"
