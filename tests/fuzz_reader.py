"""Fuzz the detection of delimiters, headers and numbers: ``nox -s fuzz``.

Any text must give a table or a ValueError, and no line that starts like a row may go unmentioned.
"""

import sys
import warnings

import atheris

with atheris.instrument_imports(include=["rwcluster"]):
    from rwcluster._cli.tables.features import Selection, select_features
    from rwcluster._cli.tables.table import Dialect
    from rwcluster._cli.tables.text import read_text

PIECES = [*',;\t| "\n\r#.-+()[]e', "\r\n", "1", "23", "4.5", "0,7", "x", "NA", "Total", "sep=", "é"]


def read(data):
    # Half of the inputs are spelled in pieces of tables, to get past the first checks sooner.
    content = data if len(data) % 2 else "".join(PIECES[b % len(PIECES)] for b in data).encode()
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            table = read_text(content, Dialect())
            if not table.columns or not len(table):
                return
            features = select_features(table, Selection(missing="drop"))
        except ValueError as error:
            if type(error) is ValueError and len(str(error)) > 40:  # ours name a cure
                return
            raise
    assert len(features.X) == len(features.kept) <= len(table)
    if not (warned or table.notes or b'"' in content or b"\0" in content or len(data) % 2):
        lines = [line for line in content.splitlines() if line.strip(b" ,;|\t")]
        assert len(table) >= len(lines) - 1 - (b"sep=" in content)


if __name__ == "__main__":
    atheris.Setup(sys.argv, read)
    atheris.Fuzz()
