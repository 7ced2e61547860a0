"""Rows and columns that hold numbers, but perhaps no measurements."""

import re

import numpy as np

from .._arrays.typing import HostArray
from .._runtime.notices import warn
from .numbers import is_text
from .table import Table

ID_NAME = re.compile(r"(?i:(.*[ _.-])?(id|index|row|key))|.*[a-z]I[dD]")
_DATE_NAME = re.compile(
    r"(?i:(?<![a-z])(dat(e|um|etime)s?|fecha|day|time(stamp)?|dob|created|updated|joined|when)"
    r"(?![a-z]))"
    r"|[a-z]Date|(?i:(birth|start|end|order)date|datum$)"
)
_SUMMARY = re.compile(
    r"(?i)\s*((grand |sub)?(totals?|totale|totaal)|sum(me)?|gesamt|(?P<mean>mean|average)):?\s*"
)


def count_summaries(table: Table, X: HostArray) -> int:
    """Count the last rows that hold the sums or means of the others."""
    own = (
        c
        for name, c in zip(table.names, table.columns, strict=True)
        if name not in table.from_folders
    )
    texts = list(filter(is_text, own))
    labels = []
    for row in range(len(X) - 1, max(len(X) - 4, 1), -1):
        found = [match for c in texts if (match := _SUMMARY.fullmatch(c[row].as_py() or ""))]
        if not found:
            break
        labels.append(found[0])
    body = X[: len(X) - max(len(labels), 1)]
    total, size = (np.nansum(values, axis=0, dtype=np.float64) for values in (body, np.abs(body)))
    if not labels:
        # With no label, every column has to add up, to more than chance would.
        telling = len(body) > 4 and (np.abs(X[-1]) > 2 * np.abs(body).max(axis=0)).sum() > 1
        if not (telling and (np.abs(X[-1] - total) <= 1e-4 * size).all()):
            return 0
        warn("The last row holds the columns' sums, so it is not clustered and gets cluster -1.")
        return 1
    for label, row in zip(labels, X[::-1], strict=False):
        share = 1 / np.isfinite(body).sum(axis=0).clip(1) if label["mean"] else 1
        if not ((np.abs(row - total * share) <= 0.005 * size * share) & (size > 0)).any():
            warn(f"A last row ({label[0]!r}) looks like a summary, but is clustered as data.")
            return 0
    named = ", ".join(repr(label[0]) for label in reversed(labels))
    warn(
        f"The last row ({named}) summarises the others, so it is not clustered and gets cluster -1."
    )
    return len(labels)


def warn_of_ids_and_dates(names: list[str], X: HostArray) -> None:
    for name, values in zip(names, X[:10_000].T, strict=True):
        if not len(values := values[~np.isnan(values)]):
            continue
        like_an_id = _like_an_id(name, values)
        # Spreadsheets count days from 1900. These are the years 1927 to 2091, and 1982 to 2036.
        if (_DATE_NAME.search(name) and 10_000 < values.min() <= values.max() < 70_000) or (
            (like_an_id or _in_order(values))
            and not ID_NAME.fullmatch(name)
            and 30_000 < values.min() <= values.max() < 50_000
        ):
            warn(
                f"Column {name!r} looks like dates, stored as a spreadsheet's day numbers. If it "
                "is not a measurement, --ignore it."
            )
        elif like_an_id:
            warn(f"Column {name!r} looks like a row ID. If it is one, --ignore it.")


def _in_order(values: HostArray) -> bool:
    steps = np.diff(values)
    return len(values) >= 10 and bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _like_an_id(name: str, values: HostArray) -> bool:
    if len(values) < 10 or (values % 1).any():
        return False
    distinct = len(np.unique(values))
    counts_up = (np.diff(values) > 0).all() or np.ptp(values) + 1 == distinct
    telling = counts_up or ID_NAME.fullmatch(name) or values.min() > 50_000
    return bool(distinct > 0.9 * len(values) and telling)


def warn_of_scales(names: list[str], X: HostArray) -> None:
    sample = X[:: 1 + X.size // 10**6].astype(np.float64)
    sample[:, np.isnan(sample).all(axis=0)] = 0
    variance = np.nanvar(sample / (np.nanmax(np.abs(sample)) or 1), axis=0)
    largest = int(variance.argmax())
    if 0 < variance.sum() - variance[largest] < variance[largest] / 50:
        warn(
            f"Column {names[largest]!r} dominates the others, with "
            f"{variance[largest] / variance.sum():.1%} of the variance. Consider --scale auto "
            "or --ignore."
        )
