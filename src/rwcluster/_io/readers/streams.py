"""Reading a large file of text or Arrow batches as several tables, one after another."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa

from ..._table.table import Table
from ..._words import listed
from .arrow import from_batches
from .common import Dialect
from .compression import Room, codec_of, unpacking
from .encodings import decoded, transcoded
from .reading import binary_format, naming, read_content, text_format
from .records import Outline, read_json
from .text import LONGEST_ROW, read_more_text


def read_in_blocks(path: Path, name: str, dialect: Dialect, size: int) -> Iterator[Table]:
    """Yield tables of about `size` bytes. Yield none if the file is small or cannot be cut."""
    with naming(name):
        with path.open("rb") as file:
            head, second = islice(chain(_gathered(unpacking(file), size), [b"", b""]), 2)
        if not second or codec_of(head):  # which is a second layer of compression
            return
        if (kind := binary_format(head)) == "feather":
            yield from _batches(path, size)
        elif kind is None:
            yield from _tables(partial(_texts, path, dialect.encoding, size), dialect)


def _texts(path: Path, encoding: str | None, size: int) -> Iterator[str]:
    """Yield a file's text in runs of whole lines."""
    with path.open("rb") as file:
        blocks = _gathered(unpacking(file), size)
        head = next(blocks)
        for block in _whole_lines(transcoded(chain([head], blocks), head, encoding)):
            yield decoded(block, "utf-8" if encoding else None)


def _gathered(chunks: Iterator[bytes], size: int) -> Iterator[bytes]:
    held = bytearray()
    for chunk in chunks:
        held += chunk
        while len(held) >= size:
            yield bytes(held[:size])
            del held[:size]
    if held:
        yield bytes(held)


def _whole_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        rest += block
        # Old Macintosh files end their lines with a carriage return alone.
        if end := rest.rfind(b"\n") + 1 or rest.rfind(b"\r", 0, -1) + 1:
            yield rest[:end]
            rest = rest[end:]
    if rest:
        yield rest


def _tables(read: Callable[[], Iterator[str]], dialect: Dialect) -> Iterator[Table]:
    """Yield a table for each run of lines, if the text is delimited or JSON Lines."""
    texts = read()
    text = next(texts)
    body = text.split("\n", dialect.skip_rows)[-1]
    kind = None if dialect.delimiter else text_format(body)
    if kind == "json" and _is_one_row(body.lstrip().partition("\n")[0]):
        # Blocks differ in which keys they have and in what order, so all are looked at first.
        outline = Outline.of(_parts(chain([text], texts), dialect))
        yield from _json_tables(_parts(read(), dialect), outline)
    if kind:
        return
    end = _end_of_rows(text, dialect.delimiter if len(dialect.delimiter or "") == 1 else None)
    first = read_content(text[:end].encode(), replace(dialect, encoding="utf-8"), Room.under(None))
    if (layout := first.layout) is None:  # no row yet
        return
    yield first
    lines, rest = text.count("\n", 0, end), text[end:]
    for more in texts:
        end = _end_of_rows(text := rest + more, layout.delimiter)
        yield read_more_text(text[:end], layout, lines)
        lines, rest = lines + text.count("\n", 0, end), text[end:]
    yield read_more_text(rest, layout, lines)


def _parts(texts: Iterator[str], dialect: Dialect) -> Iterator[tuple[str, int]]:
    """Yield the text below the skipped lines, and the number of lines above each part."""
    *skipped, body = next(texts).split("\n", dialect.skip_rows)
    lines = len(skipped)
    for part in chain([body], texts):
        yield part, lines
        lines += part.count("\n")


def _json_tables(parts: Iterator[tuple[str, int]], outline: Outline) -> Iterator[Table]:
    names = None
    for part, lines in parts:
        if not len(table := read_json(part, lines, outline)):
            continue
        if table.names != (names := names or table.names):  # lists of another length
            raise ValueError(
                f"the rows from line {lines + 1:,} on have the columns {listed(table.names)}, "
                f"where those above have {listed(names)}. Give all rows the same columns."
            )
        yield table


def _is_one_row(line: str) -> bool:
    """Tell JSON Lines from one JSON list, or from records that span lines."""
    with suppress(ValueError, RecursionError):
        return isinstance(json.loads(line), dict) or not re.match(r"\[\s*[{[]", line)
    return False


def _end_of_rows(text: str, delimiter: str | None) -> int:
    """Return the end of the last line that does not end inside a quoted cell."""
    if '"' not in text:
        return len(text)
    opening = re.escape(delimiter or ",;|\t ") + r"\r\n"
    row = rf'(?:[^"\n]++|(?<![^{opening}])"(?:[^"]++|"")*+"|(?<=[^{opening}])")*+\n'
    found = re.match(f"(?:{row})*+", text)
    assert found
    # A cell that long was never closed, which the reader will say.
    return found.end() if len(text) - found.end() < LONGEST_ROW else len(text)


def _batches(path: Path, size: int) -> Iterator[Table]:
    """Read an uncompressed Feather file. One that is joined from several has to be read whole."""
    with pa.OSFile(str(path)) as source:
        if not _is_one_arrow_file(source):
            return
        reader, held = pa.ipc.open_file(source), []
        batches = range(reader.num_record_batches)
        first, count = 0, sum(len(reader.get_batch(number)) for number in batches)
        for number in batches:
            held.append(reader.get_batch(number))
            if sum(batch.nbytes for batch in held) >= size or number == batches[-1]:
                table = from_batches(held, reader.schema, count, first)
                first, held = first + len(table), []
                yield table


def _is_one_arrow_file(source: pa.NativeFile) -> bool:
    """Its batches are a stream, after which only the footer may follow."""
    if source.read(8) != b"ARROW1\0\0":
        return False
    for _ in pa.ipc.MessageReader.open_stream(source):
        pass
    after_batches = source.tell()
    source.seek(-10, 2)
    return bool(after_batches + int.from_bytes(source.read(4), "little") + 10 + 8 >= source.size())
