"""Fuzz the readers of text formats: ``nox -s fuzz``.

Any text must give a table or a ValueError, and no line that starts like a row may go unmentioned.
A table must also be fit to write in every format.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["rwcluster"]):
    from rwcluster._io.input import survey
    from rwcluster._io.output import write_fitted
    from rwcluster._io.pieces import Piece
    from rwcluster._io.readers.common import Dialect
    from rwcluster._io.readers.compression import Room
    from rwcluster._io.readers.reading import read_content
    from rwcluster._table.choice import Selection

NUMBERS = ["1", "23", "4.5", "0,7", "1.180", "9" * 19, "-", "e"]
ARFF = "@relation r\n@attribute x real\n@attribute k {a,1}\n@data\n"
MARKET = "%%MatrixMarket matrix {} real general\n{}\n"
KEYS = ['{"x":', ',"y":', ',"cluster":', "}\n", '"a"', '"\\ud800"', "null", "true", "NaN"]
# A start, and the pieces that the rest is spelled in, to get past the first checks sooner.
LANGUAGES = [
    ("", [*',;\t| "\n\r#.+()[]', "\r\n", "x", "NA", "Total", "sep=", "é", *NUMBERS]),
    (ARFF, [*", '\"\n{}%?\\a0", ",a\n", "\r\n", *NUMBERS]),
    ('{"x":1}\n', [*'{}[],:"\n ', *KEYS, *NUMBERS]),
    ("[[", [*"{}[],\n", "],[", "]]", *KEYS, *NUMBERS]),
    (MARKET.format("array", "2 1"), [*" \n\r%.0", "nan", *NUMBERS]),
    (MARKET.format("coordinate", "3 2 2"), [*" \n\r%.02", "1 2 ", "3 1 ", *NUMBERS]),
]
FOLDER = tempfile.TemporaryDirectory()


def read(data):
    content, start = data[1:], None
    if data and data[0] % 8 < len(LANGUAGES):
        start, pieces = LANGUAGES[data[0] % 8]
        content = (start + "".join(pieces[b % len(pieces)] for b in content)).encode()
    if content.startswith((b"\x93", b"PK", b"\xd0", b"PAR1", b"ARROW1", b"FEA1", b"\xff\xff")):
        return  # other libraries read these
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            table = read_content(content, Dialect(), Room(10**7, "that is over the limit"))
            if not len(table):
                return
            pieces = [Piece("input", Path("input"), "other", 0, table=table)]
            selection = Selection(missing="drop" if table.names else "error")
            found, rows = survey(pieces, Dialect(), selection, None)
        except ValueError as error:
            if type(error) is ValueError and len(str(error)) > 40:  # ours name a cure
                return
            raise
        silent = not (warned or table.notes)
        for suffix in ("csv", "jsonl", "parquet"):
            path = Path(FOLDER.name, f"out.{suffix}")
            write_fitted(path, pieces, [(0 * rows.kept, None)], found.reader, False)
    assert rows.values.numbers.shape[0] == len(rows.kept) <= len(table)
    assert Path(FOLDER.name, "out.jsonl").read_bytes().count(b"\n") == len(table)
    if start == "" and silent and table.delimiter and b'"' not in content:
        lines = [line for line in content.splitlines() if line.strip(b" ,;|\t")]
        assert len(table) >= len(lines) - 1 - (b"sep=" in content)
    if start == ARFF:
        lines = content[len(ARFF) :].split(b"\n")
        assert len(table) == sum(bool(line.partition(b"%")[0].strip(b" ,\r")) for line in lines)


if __name__ == "__main__":
    atheris.Setup(sys.argv, read)
    atheris.Fuzz()
