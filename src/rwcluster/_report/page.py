"""``--report FILE.html``: one page that needs no other file, and holds no script."""

from base64 import b64encode
from html import escape
from pathlib import Path
from typing import Any

from .._runtime.files import replacing
from .._runtime.imports import importing
from .._words import counted, listed
from .description import Description, html_table
from .scaling import ColumnScaling
from .shown import Shown

_MOST_CLUSTERS = 500
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 76rem;
       margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin-bottom: 0 }
h2 { font-size: 1.15rem; margin: 1.4rem 0 .3rem }
h4 { margin: 0 0 .4rem }
p { margin: .3rem 0 .6rem }
img { max-width: 100%; height: auto }
table { border-collapse: collapse; font-size: .9rem }
th, td { padding: .12rem .9rem .12rem 0; vertical-align: top; overflow-wrap: normal }
th { color: #555; font-weight: 600; border-bottom: 1px solid #ccc }
summary { cursor: pointer; color: #555; font-size: .9rem; margin-top: .3rem }
.grid { display: grid; gap: .8rem 1.2rem;
        grid-template-columns: repeat(auto-fill, minmax(min(32rem, 100%), 1fr)) }
section { border: 1px solid #ddd; border-radius: 6px; padding: .6rem .8rem; overflow-x: auto }
.swatch { display: inline-block; width: .8em; height: .8em; border-radius: 50%; margin-right: .4em }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_page(
    path: Path,
    report: dict[str, Any],
    shown: Shown,
    description: Description,
    images: dict[str, bytes],
    scaling: ColumnScaling | None,
) -> None:
    """Write the JSON `report` as a page, with any PNG `images` "clusters" and "hierarchy"."""
    with importing():
        from .drawing.colours import colour_of

    def swatch(cluster: int) -> str:
        return f'<span class="swatch" style="background:{colour_of(cluster)}"></span>'

    def image(kind: str, text: str) -> str:
        data = b64encode(images.get(kind, b"")).decode()
        return data and f'<img alt="{text}" src="data:image/png;base64,{data}">'

    title = escape(f"{counted(report['n_clusters'], 'cluster')} in {report['input']['path']:.200}")
    scatter = image("clusters", "The rows, coloured by cluster")
    scatter = scatter or "<p>Sparse rows and precomputed distances cannot be drawn.</p>"
    tree = image("hierarchy", "The order in which the clusters would be joined")
    columns = f"<h2>The columns</h2>{scaling._repr_html_()}" if scaling else ""
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>
<p>{escape(_overview(report, shown))}</p>
<div class="grid">
<div><h2>The rows</h2>{scatter}</div>
<div><h2>The hierarchy</h2>{tree}<p>{_counts(report)}</p></div>
</div>
<h2>The clusters</h2>
<p>Each cluster is shown with the columns that most set it apart. A typical number is the median.
Support is the probability that the cluster is distinct from the most similar other cluster. Rows
are counted from 1.</p>
<div class="grid">{description._html(_MOST_CLUSTERS, swatch)}</div>
{columns}<h2>Settings</h2>
<div class="grid">{"".join(f"<div>{table}</div>" for table in _settings(report))}</div>
</body></html>
"""
    with replacing(path) as stream:
        stream.write(page.encode(errors="replace"))


def _overview(report: dict[str, Any], shown: Shown) -> str:
    given = report["input"]
    columns = f" on {listed(given['columns'])}" if shown.has_coordinates else ""
    lines = [f"Clustered {counted(given['rows_clustered'], 'row')}{columns}."]
    if left := given["rows"] - given["rows_clustered"]:
        lines.append(f"Left out {counted(left, 'row')} with gaps or totals.")
    if report["n_noise"]:
        lines.append(f"Marked {counted(report['n_noise'], 'row')} as noise.")
    if len(shown.labels) < given["rows_clustered"]:
        lines.append(
            f"The picture and the typical values are from {len(shown.labels):,} random rows."
        )
    if "ari" in report:
        lines.append(
            f"Against {given['truth']}, the accuracy is {report['accuracy']:.3f} and the adjusted "
            f"Rand index {report['ari']:.3f}."
        )
    return " ".join(lines)


def _counts(report: dict[str, Any]) -> str:
    if report["parameters"]["merge"] != "graph":
        return "Only the graph merge suggests numbers of clusters."
    counts = ", ".join(map(str, report["suggested_counts"]))
    return f"Suggested counts, best first: {counts}. Fit with <code>-k</code> for another."


def _settings(report: dict[str, Any]) -> list[str]:
    def table(heading: str, values: dict[str, Any]) -> str:
        rows = [[name, _text(value)] for name, value in values.items()]
        return html_table([heading, "value"], rows)

    ran = {name: report[name] for name in ("engine", "device", "threads", "radius", "n_iter")}
    ran["seconds"] = round(sum(report["seconds"].values()), 2)
    parameters = report["parameters"] | {"missing": report["input"]["missing"]}
    return [
        table("parameter", parameters),
        table("input and run", report["input"] | ran | report["versions"]),
    ]


def _text(value: Any) -> str:
    if isinstance(value, list):
        return listed(value) or "none"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
