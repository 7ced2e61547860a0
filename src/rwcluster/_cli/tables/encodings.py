"""From bytes to text."""

import codecs
import re
import warnings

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


def decoded(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((e for mark, e in _MARKS.items() if content.startswith(mark)), None)
    head, guessed = content[:_HEAD], None
    if encoding:
        text = _decoded_as(content, encoding)
    elif head.count(0) > len(head) / 4:
        wide = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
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


def _decoded_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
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
