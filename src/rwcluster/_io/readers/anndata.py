"""Giving an array of AnnData the names of its genes (`var`) and the notes on its cells (`obs`).

Since version 0.7, `obs` and `var` are groups with an array for each column. Before that, they and
`obsm` were compound arrays, with the categories in `uns`.
"""

import re
from dataclasses import replace
from typing import Any

from ..._table.table import Table
from ..._words import listed
from .nodes import categorical, encoding_of, field_names, is_frame, read_node, shape_of

# The arrays with a row for each cell. MuData keeps whole AnnData objects in its groups.
_OF_CELLS = re.compile(
    r"(?P<owner>.*?/)??(?:(?P<genes>(?P<raw>raw[./])?X|layers/.+)|obs[mp]/.+)", re.DOTALL
)


def is_anndata(group: Any) -> bool:
    """Say whether a group is an AnnData object. Only since version 0.8 does it say so itself."""
    frames = (group.get(name) for name in ("obs", "var"))
    return encoding_of(group) == "anndata" or all(is_frame(f) or field_names(f) for f in frames)


def annotated(table: Table, root: Any, name: str, shape: tuple[int, ...], rows: slice) -> Table:
    """Add to these `rows` of the array `name` what AnnData knows of them, if it is AnnData's."""
    if not (path := _OF_CELLS.fullmatch(name)):
        return table
    owner = root[path["owner"].rstrip("/")] if path["owner"] else root
    if not is_anndata(owner):
        return table
    if path["genes"] and table.bare:
        var = _checked(owner, f"{path['raw'] or ''}var", table.matrix.shape[1])
        genes = list(map(str, read_node(var, slice(None)).columns[0].to_pylist()))
        # AnnData numbers unnamed columns from 0. As names, these would shift --columns by one.
        if genes != list(map(str, range(len(genes)))):
            table = Table.of_matrix(table.matrix, genes)
    obs = _obs(owner, shape[0], rows)
    if is_frame(root.get(name)):  # its index repeats that of obs
        annotations = {place - 1 for place in table.annotations if place}
        table = replace(
            table, names=table.names[1:], columns=table.columns[1:], annotations=annotations
        )
    return _beside(table, obs)


def _checked(owner: Any, name: str, count: int) -> Any:
    """Return `obs` or `var`, if it describes as many rows or columns as the array has."""
    if (found := shape_of(owner[name])[:1]) != (count,):
        raise OSError(f"its {name} has {sum(found):,} rows, where the array needs {count:,}")
    return owner[name]


def _obs(owner: Any, count: int, rows: slice) -> dict[str, Any]:
    """Return the columns of `obs` by name, with its index first."""
    frame = read_node(node := _checked(owner, "obs", count), rows)
    names = ["obs_names" if frame.names[0] in ("_index", "index") else frame.names[0]]
    columns = dict(zip(names + frame.names[1:], frame.columns, strict=True))
    # Where obs and var had a column of one name, only the categories of var's were kept.
    for name in set(field_names(node)) - set(field_names(owner.get("var"))):
        categories = owner.get(f"uns/{name}_categories")
        if categories is not None and node.dtype[name].kind == "i":
            columns[name] = categorical(columns[name], categories)
    return columns


def _beside(table: Table, obs: dict[str, Any]) -> Table:
    """Append the columns of `obs`, to be carried. A name such as CD4 may be a gene's too."""
    if shared := sorted(obs.keys() & set(table.names)):
        obs = {f"obs.{name}" if name in shared else name: obs[name] for name in obs}
        note = f"the array and obs both have {listed(shared)}, so obs's get the prefix 'obs.'"
        table = replace(table, notes=[*table.notes, note])
    if table.bare:
        return table.with_columns(obs)
    names, columns = [*table.names, *obs], [*table.columns, *obs.values()]
    annotations = table.annotations | set(range(len(table.names), len(names)))
    return replace(table, names=names, columns=columns, annotations=annotations)
