"""From bytes to text."""

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .refusals import refuse_text

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")  # some databases put one between their cells
_HEAD = 2000
_NOT_TEXT = (
    "it is not text, nor a binary format that rwcluster reads: Parquet, Feather, xlsx, .npy or "
    ".npz. Save raw numbers with np.save. If it is text, give --encoding."
)


def _marked(head: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)


def _unmarked_utf16(head: bytes) -> str | None:
    if head.count(0) <= len(head) / 4:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def transcoded(blocks: Iterator[bytes], head: bytes, encoding: str | None) -> Iterator[bytes]:
    """Yield UTF-8 if the encoding is given or wide, since only then can lines be cut at a byte."""
    encoding = encoding or _marked(head) or _unmarked_utf16(head[:_HEAD])
    if encoding is None:
        yield from blocks
        return
    with _as(encoding):
        yield from (text.encode() for text in codecs.iterdecode(blocks, encoding))


def decoded(content: bytes, encoding: str | None) -> str:
    encoding, guessed = encoding or _marked(content), None
    if encoding:
        with _as(encoding):
            text = content.decode(encoding)
    elif wide := _unmarked_utf16(content[:_HEAD]):
        text = _first_that_works(content, wide)[0]
    else:
        # Numbers are the same in every code page, so only carried text depends on this guess.
        text, guessed = _first_that_works(content, "utf-8", "cp1252", "latin-1")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text or len(set(_CONTROL.findall(text[:_HEAD]))) > 3:
        refuse_text(text)  # some binary files start with a heading
        raise ValueError(_NOT_TEXT)
    if guessed not in (None, "utf-8"):
        warnings.warn(
            f"The input is not UTF-8, and was read as {guessed}. If its text comes out wrong, "
            "give --encoding.",
            stacklevel=1,
        )
    return text if "\n" in text.rstrip() else text.replace("\r", "\n")


@contextmanager
def _as(encoding: str) -> Iterator[None]:
    try:
        yield
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known encoding.") from None
    except UnicodeError as error:
        raise ValueError(f"it is not {encoding} ({error}). Give the right --encoding.") from None


def _first_that_works(content: bytes, *encodings: str) -> tuple[str, str]:
    for encoding in encodings:
        try:
            return content.decode(encoding), encoding
        except UnicodeError:
            continue
    raise ValueError(_NOT_TEXT)
