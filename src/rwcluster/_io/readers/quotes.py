"""Finding the quotation marks that would swallow lines, before a parser does."""

import re

from ..._runtime.notices import warn
from ..._table.numbers import is_number

_QUOTED = re.compile(r'"((?:[^"]+|"")*+)("?)')


def checked_quotes(
    text: str, delimiter: str, lines_above: int
) -> tuple[str, list[tuple[int, str]]]:
    """Return the text with stray marks escaped, and the line and content of each cell that spans.

    A mark opens a quotation only at the start of a cell. Anywhere else it is text.
    """
    if '"' not in text:
        return text, []
    ends = re.escape(delimiter) + r"\r\n"
    one_line = r'"[^"\r\n]*(?:""[^"\r\n]*)*" *'
    plain = re.compile(f'(?:(?:{one_line}|[^"{ends}][^{ends}]*|)[{ends}]){{0,999}}')
    rest = re.compile(f"[^{ends}]*")
    text += "" if text.endswith("\n") else "\n"
    parts, spanning, copied, counted, line, at = [], [], 0, 0, lines_above + 1, 0
    while at < len(text):
        if (skipped := plain.match(text, at)) and skipped.end() > at:
            at = skipped.end()
            continue
        cell = _QUOTED.match(text, at)
        assert cell  # `plain` stops only at a mark
        tail = rest.match(text, cell.end())
        assert tail
        line, counted = line + text.count("\n", counted, at), at
        breaks, stray = cell[1].count("\n"), tail[0].strip(" ")
        if not cell[2] or (stray and (breaks or "\r" in cell[1])):
            fate = f"closed by a stray one on line {line + breaks}" if cell[2] else "never closed"
            raise ValueError(
                f"the quotation mark on line {line}, at {text[at : at + 30].splitlines()[0]!r}, is "
                f"{fate}, and would swallow the lines after it. Close it, or quote the whole cell "
                "and double the mark."
            )
        if stray:
            parts += [text[copied:at], '"', text[at : tail.end()].replace('"', '""'), '"']
            copied = tail.end()
        else:
            spanning.append((line, cell[1] + _rest_of_line(text, cell.end())))
        at = tail.end() + 1
    return "".join([*parts, text[copied:]]), spanning


def _rest_of_line(text: str, at: int) -> str:
    return text[at : min(text.index("\n", at), at + 2**16)]


def warn_of_rows_in_cells(spanning: list[tuple[int, str]], delimiter: str, width: int) -> None:
    def like_a_row(line: str) -> bool:
        cells = line.split(delimiter)
        return len(cells) >= width and any(map(is_number, cells))

    spans = []
    for first, content in spanning:
        lines = re.split("\r*\n|\r", content)
        # Its last line holds the row's remaining cells, but has a full row's only if one was lost.
        whole = lines[1:] if lines[-1].count(delimiter) == width - 1 else lines[1:-1]
        if any(map(like_a_row, whole)):
            last = first + len(lines) - 1
            spans.append(f"{first + 1} to {last}" if last > first + 1 else str(last))
    if spans:
        more = f" and {len(spans) - 10} more places" if len(spans) > 10 else ""
        warn(
            f"Lines {', '.join(spans[:10])}{more} look like rows, but are inside a quoted cell and "
            "were read as its text. If they are rows, fix the quotation mark on the line before."
        )
