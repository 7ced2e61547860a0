"""The results as a table of text."""

from ..._fit import STAGES
from .measure import Result

_HEADER = "data", "backend", "engine", "total", *STAGES, "ARI", "labels"
_NUMBERS = range(3, len(_HEADER) - 1)  # the columns that align on the right


def format_table(results: list[Result]) -> str:
    """Return a line for each result, with times in milliseconds."""
    rows = [list(_HEADER), *map(_cells, results)]
    # A row's last cell may run on, so it sets no width.
    widths = [
        max((len(row[place]) for row in rows if place < len(row) - 1), default=0)
        for place in range(len(_HEADER))
    ]

    def line(row: list[str]) -> str:
        aligned = (
            cell.rjust(widths[place]) if place in _NUMBERS else cell.ljust(widths[place])
            for place, cell in enumerate(row)
        )
        return "  ".join(aligned).rstrip()

    return "\n".join(map(line, rows))


def _cells(result: Result) -> list[str]:
    start = [str(result.case), result.backend]
    if result.seconds is None:
        return [*start, f"{result.status}: {result.reason}"]
    stages = [_milliseconds(result.stages[name]) if result.stages else "" for name in STAGES]
    verdict = {None: "", 0: "agree"}.get(result.differing, f"MISMATCH in {result.differing} rows")
    total = _milliseconds(result.seconds)
    return [*start, str(result.engine), total, *stages, f"{result.ari:.3f}", verdict]


def _milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.1f}"
