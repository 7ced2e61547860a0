"""Which columns of a file's table are clustered: chosen for a fit, or found for a model."""

import re
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pyarrow as pa

from .._runtime.notices import warn
from .._words import listed
from .auto.kinds import sort_columns
from .categories import Category
from .decimals import NumberFormat
from .names import find_columns, named_columns, one_column
from .numbers import Parsed
from .schema import Carried, Schema
from .table import Table, numbered_names
from .values import Places, decide_format, lists_in, numbers_in
from .vectors import usual_length

_INDEX_NAME = re.compile(r"Unnamed: 0(\.\d+)?|__index_level_\d+__")
FOLLOWS_CLUSTER = re.compile(r"probability|cluster_name|cluster_\d+")  # in our output
_LATITUDE = re.compile(r"(?i)(?<![a-z])lat")


@dataclass(frozen=True)
class Selection:
    """What the user said about the columns and rows. Each field is an option of that name."""

    columns: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    truth: str | None = None
    known: str | None = None
    sample_weight: str | None = None
    scale: str = "none"
    missing: str = "error"
    decimal: str | None = None
    metric: str = "euclidean"
    totals: str = "carry"


def choose_columns(table: Table, selection: Selection) -> tuple[Schema, Places]:
    """Return the schema of a fit before it has learnt from the values, and its columns' places."""
    truth = one_column(table, selection.truth, "--truth")
    weight = one_column(table, selection.sample_weight, "--sample-weight")
    known = one_column(table, selection.known, "--known")
    named = Places([], (), truth, weight, known=known)
    if table.is_sparse:
        return _sparse_columns(table, selection, named)
    asked = named_columns(table, selection.columns, "--columns")
    set_aside = {truth, weight, known, *named_columns(table, selection.ignore, "--ignore")}
    categories = named_columns(table, selection.categories, "--categories")
    if both := [i for i in categories if i in set_aside]:
        raise ValueError(
            f"Column {table.names[both[0]]!r} is in --categories, but --ignore, --truth, "
            "--known or --sample-weight leaves it out of the clustering. Give it to one option."
        )
    set_aside.update(categories)
    own = [i for i, name in enumerate(table.names) if name not in table.from_folders]
    chosen = [i for i in asked or own if i not in set_aside]
    if (
        selection.scale == "auto"
        and not table.bare
        and not any(lists_in(table, i) is not None for i in chosen)
    ):
        chosen = [i for i in chosen if asked or not _is_index_or_result(table, i)]
        given = named._replace(numbers=chosen, categories=tuple(categories))
        return choose_raw_columns(table, given, bool(asked), NumberFormat(), selection.decimal)
    if not asked:
        chosen = [i for i in chosen if i not in table.annotations]
        chosen = (_filled_columns if table.bare else _numeric_columns)(table, chosen, selection)
    if not (chosen or categories):
        raise ValueError(
            f"No column of numbers is left to cluster, among: {listed(table.names)}. Check "
            "--columns, --ignore, --delimiter and --decimal, or name text columns with "
            "--categories."
        )
    if degrees := selection.metric == "haversine":
        chosen.sort(key=lambda place: not _LATITUDE.search(table.names[place]))
    own = [i for i in chosen if not table.bare or i in table.annotations]
    lists = [found for i in own if (found := lists_in(table, i)) is not None]
    width = len(chosen) + sum(usual_length(column) - 1 for column in lists)
    schema = Schema(
        width,
        tuple(table.names[i] for i in chosen),
        degrees=degrees,
        categories=_categories_after(width, table, categories),
        number_format=decide_format(table, own, NumberFormat(), selection.decimal),
    )
    return schema, named._replace(numbers=chosen, categories=tuple(categories))


def choose_raw_columns(
    table: Table, given: Places, asked: bool, known: NumberFormat, decimal: str | None
) -> tuple[Schema, Places]:
    """As `choose_columns` for scale="auto", which sorts the `given` numbers by what they hold."""
    kinds = sort_columns(table, given.numbers, asked, known, decimal)
    categories, width = sorted([*given.categories, *kinds.categories]), len(kinds.numbers)
    carried = tuple(Carried(table.names[i], None, why) for i, why in kinds.carried.items())
    if not (width or categories):
        reasons = listed([f"{column.name!r} {column.reason}" for column in carried], 5)
        raise ValueError(f"No column is left to cluster{f': {reasons}' * bool(carried)}.")
    schema = Schema(
        width,
        tuple(table.names[i] for i in kinds.numbers),
        categories=_categories_after(width, table, categories),
        number_format=kinds.number_format,
        notations=tuple(kinds.numbers.values()),
        carried=carried,
    )
    return schema, given._replace(numbers=list(kinds.numbers), categories=tuple(categories))


def _categories_after(width: int, table: Table, places: list[int]) -> tuple[Category, ...]:
    """Return these columns as categories, which a schema places after its `width` numbers."""
    return tuple(Category(table.names[i], n) for n, i in enumerate(places, width))


def _sparse_columns(table: Table, selection: Selection, places: Places) -> tuple[Schema, Places]:
    allowed = {
        name: getattr(selection, name) for name in ("metric", "truth", "known", "sample_weight")
    }
    if selection != Selection(**allowed) or {places.truth, places.known, places.weight} - {
        None,
        *table.annotations,
    }:
        raise ValueError("A sparse matrix is clustered as it is, with no options for its columns.")
    names = tuple(table.matrix_names)
    return Schema(table.matrix.shape[1], names or None), places


def _filled_columns(table: Table, candidates: list[int], selection: Selection) -> list[int]:
    """Return the columns of an array that hold any value."""
    usable = -np.inf < table.matrix if _takes_infinity(selection) else np.isfinite(table.matrix)
    filled = usable.any(axis=0)[candidates]
    if empty := [repr(table.names[i]) for i in compress(candidates, ~filled)]:
        warn(f"Column {listed(empty)} has no values, so it is not clustered.")
    return list(compress(candidates, filled))


def _takes_infinity(selection: Selection) -> bool:
    return selection.metric == "precomputed"


def _numeric_columns(table: Table, candidates: list[int], selection: Selection) -> list[int]:
    """Return the one column of embeddings, or else the columns that hold measurements."""
    if lists := [i for i in candidates if lists_in(table, i) is not None]:
        if len(lists) > 1:
            names = [table.names[i] for i in lists]
            raise ValueError(f"Several columns hold lists: {listed(names)}. Pick with --columns.")
        return lists
    decimal = decide_format(table, candidates, NumberFormat(), selection.decimal).decimal
    return [
        i
        for i in candidates
        if not (_is_index_or_result(table, i) or pa.types.is_dictionary(table.columns[i].type))
        and _is_measurement(table.names[i], numbers_in(table, i, decimal), selection)
    ]


def _is_index_or_result(table: Table, place: int) -> bool:
    name = table.names[place]
    first = place
    while first and FOLLOWS_CLUSTER.fullmatch(table.names[first]):
        first -= 1
    return bool(
        table.names[first] == "cluster" or (place == 0 and not name) or _INDEX_NAME.fullmatch(name)
    )


def _is_measurement(name: str, column: Parsed, selection: Selection) -> bool:
    """Say whether a column is clustered by default, and warn of one that nearly is."""
    values = column.values
    count = np.count_nonzero(
        -np.inf < values if _takes_infinity(selection) else np.isfinite(values)
    )
    if column.codes:
        reason = "has leading zeros, like a code"
    elif column.long:
        reason = "has whole numbers of 16 digits or more, like IDs"
    elif count and (count >= column.words or count > len(values) / 5):
        return True
    elif count:
        reason = f"holds only {count} numbers among its text"
    elif column.units:
        reason = "has units or signs on its numbers"
    elif not column.words:
        reason = "has no values"
    else:
        return False
    warn(f"Column {name!r} {reason}, so it is not clustered. --columns or --ignore settles that.")
    return False


def find_places(table: Table, schema: Schema, selection: Selection) -> Places:
    """Return where a new table has a model's columns: by name, or else in their order."""
    truth, wanted = one_column(table, selection.truth, "--truth"), schema.all_names
    found = named_columns(table, selection.columns, "--columns")
    if found and schema.categories and len(found) != len(wanted):
        raise ValueError(f"--columns needs one column for each of the model's: {listed(wanted)}.")
    if not found and not schema.categories and _goes_by_order(table, schema):
        if table.is_sparse:
            return Places([], (), truth)
        if (
            table.bare
            and table.matrix.shape[1] == schema.width
            and truth in (None, *table.annotations)
        ):
            return Places(list(range(schema.width)), (), truth)
        places = choose_columns(table, selection)[1]
        if any(lists_in(table, i) is not None for i in places.numbers[:1]):
            return places
        others = set(range(len(table.names))) - {*places.numbers, truth, *table.annotations}
        return places._replace(undecided=tuple(i for i in sorted(others) if _is_empty(table, i)))
    try:
        found = found or find_columns(wanted, table.names)
    except ValueError as error:
        raise ValueError(
            f"{error} If they have other names here, list them with --columns."
        ) from None
    count = len(found) - len(schema.categories)
    return Places(found[:count], tuple(found[count:]), truth)


def _goes_by_order(table: Table, schema: Schema) -> bool:
    """Say whether the model or the table lacks names that could be matched."""
    if table.bare:
        names = table.matrix_names
        whole = table.matrix.shape[1] == schema.width
        if whole and (names == numbered_names(len(names)) or schema.is_unnamed):
            return True
        if schema.has_lists and len(schema.all_names) == 1:
            return True
    return schema.is_unnamed and not (schema.names and set(schema.names) <= set(table.names))


def later_places(table: Table, places: Places, decimal: str) -> Places:
    """Return the places for a later block of a file. Its numbers may show that they were wrong."""
    for place in places.undecided:
        column = numbers_in(table, place, decimal)
        if np.isfinite(column.values).sum() > column.words:
            raise ValueError(
                f"Column {table.names[place]!r} has numbers only far down, and the model does not "
                "know its columns' names. Pick the model's columns with --columns."
            )
    return places._replace(undecided=tuple(i for i in places.undecided if _is_empty(table, i)))


def _is_empty(table: Table, place: int) -> bool:
    column = numbers_in(table, place, ".")
    return not (column.words or np.isfinite(column.values).any())
