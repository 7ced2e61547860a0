"""The labels that a caller gives for some rows."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._arrays.backend import to_host
from .._arrays.typing import HostArray

Label = str | int | float | bool


class Known(NamedTuple):
    labels: tuple[Label, ...]  # the distinct ones
    rows: HostArray  # (known rows,), rising
    code: HostArray  # (known rows,): each one's place in `labels`

    @classmethod
    def of(cls, known: Any, count: int) -> "Known | None":
        """Read a label for each of `count` rows. Return None if no row has one."""
        if known is None:
            return None
        values = np.array(known, object) if isinstance(known, list | tuple) else to_host(known)
        if np.ma.isMaskedArray(known):
            values = np.where(np.ma.getmaskarray(known), np.array(None), known.data)
        if (values := np.asarray(values)).shape != (count,):
            given = f"has shape {values.shape}" if values.ndim else f"is a {type(known).__name__}"
            raise ValueError(
                f"known needs one entry for each of the {count:,} rows, with None, NaN or -1 where "
                f"a row has no label. It {given}."
            )
        if values.dtype.kind in "biuf":
            distinct, code = np.unique(values, return_inverse=True)
            cells = distinct.tolist()
        elif values.dtype.kind == "U":  # NumPy has made text of any gaps
            distinct, code = np.unique(values, return_inverse=True)
            cells = [None if cell in ("nan", "None") else cell for cell in distinct.tolist()]
        else:
            cells, code = list(values), np.arange(count)
        numbers: dict[Label | None, int] = {None: -1}
        code = np.array([numbers.setdefault(_label(c), len(numbers) - 1) for c in cells])[code]
        labels = tuple(label for label in numbers if label is not None)
        return cls(labels, np.flatnonzero(code >= 0), code[code >= 0]) if labels else None

    def followed_by(self, new: "Known | None", first: int) -> "Known":
        """Add the labels of new rows, which are numbered from `first`."""
        if new is None:
            return self
        numbers = {label: code for code, label in enumerate(self.labels)}
        code = np.array([numbers.setdefault(label, len(numbers)) for label in new.labels])
        rows = np.r_[self.rows, new.rows + first]
        return Known(tuple(numbers), rows, np.r_[self.code, code[new.code]])

    def names(self, cluster: HostArray, count: int) -> list[Label | None]:
        """Return the label of each cluster whose known rows agree, given those rows' clusters."""
        found: list[set[Label]] = [set() for _ in range(count + 1)]  # the last is for noise
        for own, code in np.unique([cluster, self.code], axis=1).T.tolist():
            found[own].add(self.labels[code])
        return [labels.pop() if len(labels) == 1 else None for labels in found[:count]]


NOTHING_KNOWN = Known((), np.empty(0, np.int64), np.empty(0, np.int64))


def _label(cell: Any) -> Label | None:
    """Return a cell as a plain value that a model file can hold, or None if it is no label."""
    if cell is None:
        return None
    if isinstance(cell, str):  # NumPy turns a -1 among text into text
        return None if cell.strip() in ("", "-1") else str(cell)
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if isinstance(cell, Real):
        if cell != cell or cell == -1:
            return None
        return int(cell) if float(cell).is_integer() else float(cell)  # type: ignore[call-overload]
    if str(cell) in ("<NA>", "NaT"):  # pandas' gaps
        return None
    raise ValueError(
        f"known holds {cell!r:.40}, a {type(cell).__name__}. Give labels as text or numbers."
    )
