"""Reading a sheet of a workbook."""

import inspect
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree

import pyarrow as pa
import python_calamine

from ..._table.table import Table
from .common import Dialect, pick
from .header import find_header, finish_table

XLS = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


def read_workbook(content: bytes, dialect: Dialect) -> Table:
    """Read the chosen sheet, or the only one with cells, as the text that was typed in it."""
    if content.startswith(XLS) and _ends_with_another(content):
        raise ValueError("it is several workbooks joined. Give one, with all the rows in it.")
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    # Releases that can skip the ranges of merged cells warn unless they are told whether to.
    options = {"load_merged_cells"} & inspect.signature(book.get_sheet_by_name).parameters.keys()
    sheets = (book.get_sheet_by_name(n, **dict.fromkeys(options, False)) for n in book.sheet_names)
    filled = {sheet.name: sheet for sheet in sheets if sheet.height}
    if not filled:
        return Table([], [])
    name = pick(list(filled), dialect.part, "sheet")
    rows = [list(map(_as_typed, row)) for row in filled[name].to_python(skip_empty_area=False)]
    with suppress(zipfile.BadZipFile, LookupError, StopIteration, ElementTree.ParseError):
        for row, column, error in _errors(zipfile.ZipFile(io.BytesIO(content)), name):
            rows[row][column] = error
    rows = rows[dialect.skip_rows :]
    names, first, notes = find_header(rows[:200], len(rows[0]) if rows else 0, dialect.header)
    columns = [pa.array(column, pa.string()) for column in zip(*rows[first:], strict=True)]
    return replace(finish_table(names, columns, notes)[0], typed=True) if columns else Table([], [])


def _ends_with_another(content: bytes) -> bool:
    with suppress(python_calamine.CalamineError):
        if (last := content.rindex(XLS)) and not last % 512:  # the size of a sector
            return bool(python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content[last:])))
    return False


def _as_typed(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _errors(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[int, int, str]]:
    """Yield the cells of an xlsx sheet that show an error. Calamine gives them as empty."""

    def entry(member: str, key: str, value: str) -> dict[str, str]:
        nodes = ElementTree.fromstring(archive.read(member)).iter()
        return [node.attrib for node in nodes if node.get(key) == value][0]  # noqa: RUF015

    (link,) = (v for k, v in entry("xl/workbook.xml", "name", name).items() if k.endswith("}id"))
    target = entry("xl/_rels/workbook.xml.rels", "Id", link)["Target"]
    sheet = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if b't="e"' not in sheet:
        return
    for _, node in ElementTree.iterparse(io.BytesIO(sheet)):
        if node.get("t") == "e" and (place := re.fullmatch(r"([A-Z]+)(\d+)", node.get("r", ""))):
            column = sum((ord(letter) - 64) * 26**i for i, letter in enumerate(place[1][::-1]))
            yield int(place[2]) - 1, column - 1, node.findtext("{*}v") or "#N/A"
        if node.tag.endswith("}row"):
            node.clear()
