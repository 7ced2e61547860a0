"""Choosing a table's columns to cluster, and making a clean matrix of them."""

import re
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute
from scipy import sparse

from .._arrays.typing import HostArray
from .._prepare.errors import row_number
from .._runtime.notices import warn
from .._words import counted, listed
from .columns import Codes
from .doubts import count_summaries, warn_of_ids_and_dates, warn_of_scales
from .numbers import Parsed, find_decimal, parse_column
from .references import named_columns, one_column
from .table import Table
from .vectors import as_lists, stacked

_INDEX_NAME = re.compile(r"Unnamed: 0(\.\d+)?|__index_level_\d+__")
_LATITUDE = re.compile(r"(?i)(?<![a-z])lat")


@dataclass(frozen=True)
class Selection:
    columns: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    truth: str | None = None
    sample_weight: str | None = None
    scale: str = "none"
    missing: str = "error"
    decimal: str | None = None
    metric: str = "euclidean"
    totals: str = "carry"


class Choice(NamedTuple):
    """What the table's columns are for, by their numbers."""

    columns: list[int]  # the clustered ones
    decimal: str = "."  # the mark that they are read with
    lists: bool = False  # whether any is a column of lists
    truth: int | None = None
    weight: int | None = None
    categories: tuple[int, ...] = ()


@dataclass(frozen=True)
class Features:
    numbers: Any  # as they were read, with NaN for a gap; or sparse
    cells: list[tuple[str, Codes]]  # the name and values of each category column
    weight: HostArray | None
    truth: HostArray | None  # -1 where the class is not known
    kept: HostArray  # which of the table's rows these are
    choice: Choice
    names: list[str]  # of the columns of numbers
    notes: list[str]


def select_features(table: Table, selection: Selection) -> Features:
    if sparse.issparse(table.matrix):
        return _from_sparse(table, selection)
    choice, X, source = choose_columns(table, selection)
    names = [table.names[i] for i in choice.columns]
    notes = describe_choice(table.names, choice, len(table), X.shape[1])
    X = without_summaries(table, X, choice, selection)
    count, (X, kept) = len(X), rows_to_cluster(table, X, source, selection.missing)
    if not len(kept):
        raise ValueError(nothing_left(selection.missing))
    if len(kept) < count:
        notes.append(f"cluster -1 goes to {counted(count - len(kept), 'row')} with gaps")
    weights = read_weights(table, choice, kept)
    warn_of_columns(table, X, choice, selection)
    if selection.metric == "haversine":
        check_degrees(X, names, kept)
    classes = None
    if choice.truth is not None:
        classes = numbered_classes([read_classes(table, choice, kept)], table.names[choice.truth])
    cells = [
        (table.names[i], codes)
        for i, codes in zip(choice.categories, read_categories(table, choice, kept), strict=True)
    ]
    return Features(X, cells, weights, classes, kept, choice, names, notes)


def choose_columns(table: Table, selection: Selection) -> tuple[Choice, HostArray, list[int]]:
    """Also return the values, and the table's column that each of theirs came from."""
    if selection.scale != "none" and selection.metric in ("haversine", "precomputed"):
        raise ValueError(
            f"--scale would change what --metric {selection.metric} means. Leave it out."
        )
    truth = one_column(table, selection.truth, "--truth")
    weight = one_column(table, selection.sample_weight, "--sample-weight")
    asked = named_columns(table, selection.columns, "--columns")
    set_aside = {truth, weight, *named_columns(table, selection.ignore, "--ignore")}
    categories = named_columns(table, selection.categories, "--categories")
    if both := [i for i in categories if i in set_aside]:
        raise ValueError(
            f"Column {table.names[both[0]]!r} is in --categories, but --ignore, --truth or "
            "--sample-weight leaves it out of the clustering. Give it to one option."
        )
    set_aside.update(categories)
    candidates = [i for i in asked or range(len(table.names)) if i not in set_aside]
    if not asked:
        candidates = [i for i in candidates if i not in table.labels]
    X, source, decimal, lists = _read(table, candidates, bool(asked), selection)
    if not (X.shape[1] or categories):
        raise ValueError(
            f"No column of numbers is left to cluster, among: {listed(table.names)}. Check "
            "--columns, --ignore, --delimiter and --decimal, or name text columns with "
            "--categories."
        )
    if selection.metric == "haversine":
        order = np.argsort([not _LATITUDE.search(table.names[i]) for i in source], kind="stable")
        X, source = X[:, order], [source[i] for i in order]
    return (
        Choice(list(dict.fromkeys(source)), decimal, lists, truth, weight, tuple(categories)),
        X,
        source,
    )


def read_columns(table: Table, columns: list[int], selection: Selection, width: int) -> "Values":
    """Read these columns as numbers. `width` is that of a row, for lists that are all missing."""
    found = _read(table, columns, True, selection)
    if not found.X.shape[1] == len(columns) < width:
        return found
    empty = np.flatnonzero(np.isnan(found.X).all(axis=0))
    # It does not matter which of the empty columns is the list, if they stand side by side.
    if len(empty) and np.ptp(empty) < len(empty):
        order = np.sort(np.r_[np.arange(len(columns)), empty[:1].repeat(width - len(columns))])
        return found._replace(X=found.X[:, order], source=[found.source[i] for i in order])
    return found


def read_categories(table: Table, choice: Choice, kept: HostArray) -> list[Codes]:
    return [Codes.of(table.columns[i], table.names[i]).at(kept) for i in choice.categories]


def describe_choice(names: list[str], choice: Choice, rows: int, width: int) -> list[str]:
    used = [*choice.columns, *choice.categories]
    count, clustered = width + len(choice.categories), listed([names[i] for i in used])
    notes, taken = (
        [f"{rows:,} rows; clustering on {counted(count, 'column')}: {clustered}"],
        set(used),
    )
    if carried := [name or "(unnamed)" for i, name in enumerate(names) if i not in taken]:
        notes.append(f"carried through: {listed(carried)}")
    return notes + ["reading decimal commas"] * (choice.decimal == ",")


def _are_measurements(choice: Choice, selection: Selection) -> bool:
    return not choice.lists and selection.metric != "precomputed"


def without_summaries(
    table: Table, X: HostArray, choice: Choice, selection: Selection
) -> HostArray:
    if _are_measurements(choice, selection) and not table.bare and selection.totals == "carry":
        return X[: len(X) - count_summaries(table, X)]
    return X


def warn_of_columns(table: Table, X: HostArray, choice: Choice, selection: Selection) -> None:
    if _are_measurements(choice, selection) and X.shape[1]:
        names = [table.names[i] for i in choice.columns]
        if not table.bare:
            warn_of_ids_and_dates(names, X)
        if selection.scale == "none" and selection.metric != "haversine":
            warn_of_scales(names, X)


def read_weights(table: Table, choice: Choice, kept: HostArray) -> HostArray | None:
    if choice.weight is None:
        return None
    given = parse_column(table.columns[choice.weight], choice.decimal).values
    if (gaps := np.isnan(given[: kept.max(initial=-1) + 1, None])).any():
        raise gap_error(table, gaps, [choice.weight], "Every row needs a weight.")
    return given[kept]


class Values(NamedTuple):
    X: HostArray  # NaN where there is no finite number
    source: list[int]  # the table's column that each of X's came from
    decimal: str = "."
    lists: bool = False  # whether any is a column of lists


def _read(table: Table, chosen: list[int], asked: bool, selection: Selection) -> Values:
    in_the_array = table.bare and table.labels.isdisjoint(chosen)
    return (_from_dense if in_the_array else _from_columns)(table, chosen, asked, selection)


def _from_columns(table: Table, chosen: list[int], asked: bool, selection: Selection) -> Values:
    lists = {i: found for i in chosen if (found := as_lists(table.columns[i])) is not None}
    if lists and not asked:
        if len(lists) > 1:
            names = [table.names[i] for i in lists]
            raise ValueError(f"Several columns hold lists: {listed(names)}. Pick with --columns.")
        chosen = list(lists)
    plain = [i for i in chosen if i not in lists]
    decimal = selection.decimal or find_decimal(
        [table.names[i] for i in plain], [table.columns[i] for i in plain], table.delimiter
    )
    parsed = {}
    for i in chosen:
        if i in lists:
            parsed[i] = stacked(lists[i], table.names[i])
            continue
        column = parse_column(table.columns[i], decimal, selection.metric == "precomputed")
        if asked or _is_feature(table, i, column):
            parsed[i] = column.values[:, None]
    parts = list(parsed.values()) or [np.empty((len(table), 0))]
    source = [i for i, values in parsed.items() for _ in range(values.shape[1])]
    return Values(parts[0] if len(parts) == 1 else np.hstack(parts), source, decimal, bool(lists))


def _from_dense(table: Table, chosen: list[int], asked: bool, selection: Selection) -> Values:
    X = table.matrix if chosen == list(range(table.matrix.shape[1])) else table.matrix[:, chosen]
    known = -np.inf < X if selection.metric == "precomputed" else np.isfinite(X)
    if known.all():
        return Values(np.ascontiguousarray(X), chosen)
    filled = known.any(axis=0) | asked
    if empty := [repr(table.names[i]) for i in compress(chosen, ~filled)]:
        warn(f"Column {listed(empty)} has no values, so it is not clustered.")
    return Values(np.where(known, X, np.nan).compress(filled, axis=1), [*compress(chosen, filled)])


def _from_sparse(table: Table, selection: Selection) -> Features:
    if selection != Selection(metric=selection.metric):
        raise ValueError("A sparse matrix is clustered as it is, with no options for its columns.")
    notes = ["{:,} rows; clustering on {:,} sparse columns".format(*table.matrix.shape)]
    return Features(table.matrix, [], None, None, np.arange(len(table)), Choice([]), [], notes)


def check_degrees(X: HostArray, names: list[str], kept: HostArray) -> None:
    if X.shape[1] != 2:
        raise ValueError(
            f"--metric haversine needs just latitude and longitude, but gets {listed(names)}. "
            "Name the two with --columns."
        )
    if (beyond := (np.abs(X) > [90, 360]).any(axis=1)).any():
        raise ValueError(
            f"Data row {row_number(kept[beyond.argmax()]) + 1}: {X[beyond.argmax()].tolist()} is "
            "no latitude and longitude in degrees. If they are the other way round, order them "
            "with --columns."
        )


def _is_feature(table: Table, i: int, column: Parsed) -> bool:
    name = table.names[i]
    if (i == 0 and not name) or _INDEX_NAME.fullmatch(name) or name == "cluster":
        return False
    if name == "probability" and i and table.names[i - 1] == "cluster":  # also our own
        return False
    if column.codes:
        reason = "has leading zeros, like a code"
    elif column.long:
        reason = "has whole numbers of 16 digits or more, like IDs"
    elif column.numbers and (column.numbers >= column.words or column.numbers > len(table) / 5):
        return True
    elif column.numbers:
        reason = f"holds only {column.numbers} numbers among its text"
    elif column.units:
        reason = "has units or signs on its numbers"
    elif not column.words:
        reason = "has no values"
    else:
        return False
    warn(f"Column {name!r} {reason}, so it is not clustered. --columns or --ignore settles that.")
    return False


def rows_to_cluster(
    table: Table, X: HostArray, source: list[int], missing: str
) -> tuple[HostArray, HostArray]:
    """Refuse a gap, or leave out the rows that --missing gives cluster -1. Also say which stay."""
    gaps = np.isnan(X)
    if gaps.any() and missing == "error":
        raise gap_error(
            table, gaps, source, "Fix it, give --missing nearest or drop, or leave the column out."
        )
    if not gaps.any() or missing not in ("drop", "nearest"):
        return X, np.arange(len(X))
    kept = np.flatnonzero(~(gaps.any(axis=1) if missing == "drop" else gaps.all(axis=1)))
    return X[kept], kept


def nothing_left(missing: str) -> str:
    return (
        f"Every row has a gap, so --missing {missing} would leave nothing. Leave out the emptiest "
        f"column with --ignore{', or give --missing nearest' * (missing == 'drop')}."
    )


def gap_error(table: Table, gaps: HostArray, source: list[int], cure: str) -> ValueError:
    """Name the first gap."""
    row, place = np.argwhere(gaps)[0]
    column = source[place]
    cell = table.columns[column][row].as_py()
    found = "an empty cell" if cell is None or not str(cell).strip() else f"{cell!r:.60}"
    if source.count(column) > 1 and cell:
        found = "a value of the list"
    more = f", the first of {gaps.sum():,}" if gaps.sum() > 1 else ""
    return ValueError(
        f"Data row {row_number(row) + 1}, column {table.names[column]!r}: {found} is not a finite "
        f"number{more}. {cure}"
    )


def read_classes(table: Table, choice: Choice, kept: HostArray) -> Any:
    """Return the rows' classes as text, with null where one is not known."""
    if choice.truth is None:
        return None
    cells = compute.utf8_trim_whitespace(table.columns[choice.truth].cast(pa.string())).take(kept)
    unknown = compute.is_in(cells, pa.array(["", "?", "NA", "nan"]))
    cells = compute.if_else(unknown, pa.scalar(None, pa.string()), cells)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def numbered_classes(parts: list[Any], name: str) -> HostArray:
    cells = pa.chunked_array(parts)
    if not len(known := compute.unique(cells).drop_null()):
        raise ValueError(f"--truth: column {name!r} holds no classes.")
    return np.asarray(compute.index_in(cells, known).fill_null(-1).to_numpy())
