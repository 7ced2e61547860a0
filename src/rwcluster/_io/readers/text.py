"""Reading delimited and aligned text."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import islice
from typing import Any

import pyarrow as pa
from pyarrow import csv as arrow_csv

from ..._table.numbers import is_number
from ..._table.table import Table
from ..._words import counted
from .common import MOST_COLUMNS, TOO_WIDE, Dialect, Layout
from .header import find_header, finish_table
from .quotes import checked_quotes, warn_of_rows_in_cells

_SPACES, _WIDE_SPACES = " ", "  "
_DELIMITERS = ("\t", ";", "|", ",", _WIDE_SPACES, _SPACES)  # the first of equals wins
_SAMPLE = 200
_LINE_END = re.compile(r"\r{0,2}\n|\r")
LONGEST_ROW = 16_000_000
_TOO_LONG = f"is over the limit of {LONGEST_ROW // 10**6} MB for a row of text. Use Parquet."


def read_text(text: str, dialect: Dialect) -> Table:
    skipped = dialect.skip_rows
    if skipped:
        text = "".join(text.split("\n", skipped)[skipped:])
    delimiter = _named(dialect.delimiter)
    if hint := re.match(r'"?sep=(.)"?\r*\n', text):  # Excel's own
        text, delimiter, skipped = text[hint.end() :], delimiter or hint[1], skipped + 1
    if not text.strip():
        return Table([], [])
    _check_lengths(text, skipped)
    csv.field_size_limit(2 * LONGEST_ROW)
    lines = _LINE_END.split(text, _SAMPLE)[:_SAMPLE]
    text, delimiter = _with_one_character(text, given := delimiter or _find_delimiter(lines))
    text, spanning = checked_quotes(text, delimiter, skipped)
    stream = io.StringIO(text[: 2 * LONGEST_ROW], newline="")
    rows, starts = [], [0]
    for row in islice(csv.reader(iter(stream.readline, ""), delimiter=delimiter), _SAMPLE):
        rows.append(row)
        starts.append(stream.tell())
    width = _usual_width(rows)
    warn_of_rows_in_cells(spanning, delimiter, width)
    names, first, notes = find_header(rows, width, dialect.header)
    if first == len(rows):
        names = names if names and not names[0].startswith("#") else []  # or it is a comment
        return Table(names, [pa.array([], pa.string())] * len(names))
    skipped += text.count("\n", 0, starts[first])
    columns = _parse(text[starts[first] :], delimiter, width, skipped, notes)
    table, used = finish_table(names, columns, notes)
    layout = Layout(given, width, used, table.names)
    return replace(table, delimiter=delimiter, header=bool(names), layout=layout)


def read_more_text(text: str, layout: Layout, lines_above: int) -> Table:
    """Read whole rows from further down in a file."""
    if not text.strip():
        return Table([], [])
    _check_lengths(text, lines_above)
    text, delimiter = _with_one_character(text, layout.delimiter)
    text, spanning = checked_quotes(text, delimiter, lines_above)
    warn_of_rows_in_cells(spanning, delimiter, layout.width)
    columns = _parse(text, delimiter, layout.width, lines_above, notes := list[str]())
    named = ["kept" * (i in layout.used) for i in range(layout.width)]
    table, used = finish_table(named, columns, notes)
    if used != layout.used:
        raise ValueError(
            f"column {min(set(used) - set(layout.used)) + 1} has no name, and has values only "
            f"after line {lines_above:,}. Give the file a header that names it."
        )
    notes = [f"after line {lines_above:,}, {note}" for note in table.notes]
    return replace(table, names=layout.names, notes=notes, delimiter=delimiter)


def _with_one_character(text: str, delimiter: str) -> tuple[str, str]:
    if delimiter not in (_SPACES, _WIDE_SPACES):
        return text, delimiter
    return "\n".join(_tabbed(_LINE_END.split(text), delimiter)), "\t"


def _check_lengths(text: str, lines_above: int) -> None:
    at = 0
    while len(text) - at > LONGEST_ROW:
        if (end := text.rfind("\n", at, at + LONGEST_ROW + 1)) < 0:
            raise ValueError(f"line {lines_above + 1 + text.count(chr(10), 0, at)} {_TOO_LONG}")
        at = end + 1
    for line in text[: 2 * LONGEST_ROW].split("\n", _SAMPLE)[:_SAMPLE]:
        if len(line) >= MOST_COLUMNS and _too_wide(re.sub('"[^"]*"', "q", line)):
            raise ValueError(TOO_WIDE)


def _too_wide(line: str) -> bool:
    if max(map(line.count, "\t;|,")) >= MOST_COLUMNS:
        return True
    words = line.split()  # they may be one long cell of prose
    return len(words) > MOST_COLUMNS and 2 * sum(map(is_number, words[:100])) > 100


def _named(delimiter: str | None) -> str | None:
    delimiter = {"tab": "\t", "\\t": "\t", "space": _SPACES}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space'; got {delimiter!r}.")
    return delimiter


def _tabbed(lines: list[str], spaces: str) -> list[str]:
    if spaces == _WIDE_SPACES:
        return [re.sub(r"\s{2,}|\t", "\t", line.strip()) for line in lines]
    cells = re.compile(r'"[^"]*"|\S+')
    return ["\t".join(cells.findall(line) if '"' in line else line.split()) for line in lines]


def _usual_width(rows: list[list[str]]) -> int:
    filled = [row for row in rows if any(map(str.strip, row))]
    data = [row for row in filled if any(map(is_number, row)) and not row[0].startswith("#")]
    widths = Counter(map(len, data or filled))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _find_delimiter(lines: list[str]) -> str:
    """Pick the delimiter that cuts the most lines into equal rows of numbers."""
    lines = [line for line in lines if line.strip()]

    def merit(delimiter: str, spanning: bool) -> float:
        spaced = delimiter in (_SPACES, _WIDE_SPACES)
        source = _tabbed(lines, delimiter) if spaced else lines
        parts = [source] if spanning else [[line] for line in source]
        mark = "\t" if spaced else delimiter
        try:
            rows = [row for part in parts for row in csv.reader(part, delimiter=mark)]
        except csv.Error:
            return 0.0
        width = _usual_width(rows)
        if width < 2:
            return 0.0
        filled = [[cell for cell in row if cell.strip()] for row in rows if len(row) == width]
        shares = [sum(map(is_number, row)) / len(row) for row in filled if row]
        # Commas and spaces also stand inside cells, so they have more to prove.
        doubt = {",": 0.8, _WIDE_SPACES: 0.5, _SPACES: 0.5}.get(delimiter, 1.0)
        # Text with a space in it splits into more cells than the header has names.
        ragged = spaced and len(rows[0]) != width
        return doubt * (0.5 if ragged else 1.0) * (sum(shares) + 1e-3 * len(shares))

    # A stray quotation mark must not count against the right one.
    ways = {True, not any('"' in line for line in lines)}
    best = max(_DELIMITERS, key=lambda delimiter: max(merit(delimiter, way) for way in ways))
    pairs = all(re.fullmatch(r"-?\d+(,\d+)?", line.strip()) for line in lines[1:])
    if best == "," and pairs and any("," not in line for line in lines) and "," in "".join(lines):
        raise ValueError(
            "it could be one column with decimal commas, or two columns. Say which with "
            "--delimiter ';' or --delimiter ','."
        )
    return best


def _parse(body: str, delimiter: str, width: int, lines_above: int, notes: list[str]) -> list[Any]:
    ragged: list[Any] = []
    comments: list[Any] = []
    blank: list[Any] = []

    def on_ragged(row: Any) -> str:
        if not row.text.strip(f"{delimiter} \t\r"):
            blank.append(row)
        else:
            (comments if row.text.startswith("#") and "\n" not in row.text else ragged).append(row)
        return "error" if ragged else "skip"

    def line_of(row: Any) -> int:
        whole = "" if row.text[1000:] else r"\r*$"
        found = re.search(f"^{re.escape(row.text[:1000])}{whole}", body, re.MULTILINE)
        return lines_above + 1 + body.count("\n", 0, found.start() if found else 0)

    names = [str(number) for number in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader((body.rstrip("\r\n") + "\n").encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False,
                invalid_row_handler=on_ragged,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )  # fmt: skip
    except pa.ArrowInvalid as error:
        if not ragged:
            if len(body) > LONGEST_ROW // 4:  # Arrow's ways of saying so vary
                raise ValueError(f"a row {_TOO_LONG} ({error})") from error
            raise
        row = ragged[0]
        raise ValueError(
            f"line {line_of(row)} has {row.actual_columns} cells where the others have {width}: "
            f"{row.text[:60]!r}. Fix that line, or give --delimiter or --skip-rows."
        ) from None
    if comments:
        lines = ", ".join(str(line_of(row)) for row in comments[:10])
        lines += ", ..." * (len(comments) > 10)
        count = counted(len(comments), "comment")
        notes.append(f"skipped {count} starting with '#', on line {lines}")
    if blank:
        notes.append(f"skipped {counted(len(blank), 'blank line')}")
    return list(table.columns)
