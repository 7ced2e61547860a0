"""The report: one page that needs no other file, and holds no script."""

from base64 import b64encode
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from .._arrays.typing import HostArray
from .._runtime.files import replacing
from .._runtime.imports import importing
from .._words import counted, listed
from .description import Description, html_table
from .heat_map import Line, heat_map_html, ranges
from .outline import outline_html
from .scaling import ColumnScaling
from .sources import Source

_MOST_CLUSTERS = 500
_HEAT_CLUSTERS, _HEAT_LINES = 16, 24  # the most in one heat map
_RANGES = 5  # sentences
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
summary { cursor: pointer }
section summary { color: #555; font-size: .9rem; margin-top: .3rem }
section ul { margin: 0; padding-left: 1.1rem; font-size: .9rem }
.grid { display: grid; gap: .8rem 1.2rem;
        grid-template-columns: repeat(auto-fill, minmax(min(32rem, 100%), 1fr)) }
section { border: 1px solid #ddd; border-radius: 6px; padding: .6rem .8rem; overflow-x: auto }
.swatch { display: inline-block; width: .8em; height: .8em; border-radius: 50%; margin-right: .4em }
.heat { overflow-x: auto }
.heat th, .heat td { padding: .15rem .45rem; text-align: right; white-space: nowrap; border: 0 }
.outline, .outline ul { list-style: none; margin: 0; padding-left: 1.2rem; font-size: .95rem }
.outline ul { border-left: 1px solid #ddd; margin-left: .3rem; padding-left: 2.2rem }
.outline details { margin-left: -1rem }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page(NamedTuple):
    title: str
    overview: str
    source: Source
    description: Description
    levels: dict[int, HostArray | None]  # the source's labels at each level, where they are known
    images: dict[str, bytes]  # any of the PNG files "clusters" and "hierarchy"
    scaling: ColumnScaling | None
    settings: Mapping[str, Mapping[str, Any]]  # tables, by their headings

    def write(self, path: Path) -> None:
        title, columns = escape(self.title), self.scaling and self.scaling._repr_html_()
        scatter = self._image("clusters", "The rows", "The rows, coloured by cluster")
        tree = self._image(
            "hierarchy", "The hierarchy", "The order in which the clusters would be joined"
        )
        settings = "".join(_settings(*table) for table in self.settings.items())
        page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>
<p>{escape(self.overview)}</p>
<div class="grid">{scatter}{tree}</div>
{self._heat_maps()}{self._outline()}
<h2>The clusters</h2>
<p>Each cluster is shown with the columns that most set it apart. A typical number is the median.
Support is the probability that the cluster is distinct from the most similar other cluster.</p>
<div class="grid">{self.description._html(_MOST_CLUSTERS, _swatch)}</div>
{f"<h2>The columns</h2>{columns}" if columns else ""}<h2>Settings</h2>
<div class="grid">{settings}</div>
</body></html>
"""
        with replacing(path) as stream:
            stream.write(page.encode(errors="replace"))

    def _image(self, kind: str, heading: str, text: str) -> str:
        data = b64encode(self.images.get(kind, b"")).decode()
        image = f'<img alt="{text}" src="data:image/png;base64,{data}">'
        return data and f"<div><h2>{heading}</h2>{image}</div>"

    def _heat_maps(self) -> str:
        profiles, lines = self.description._profiles, self.description._means
        if len(profiles) < 2 or not lines:
            return ""
        clusters = sorted(
            p.cluster for p in sorted(profiles, key=lambda p: -p.size)[:_HEAT_CLUSTERS]
        )
        heads = [f"{_swatch(cluster)}{cluster}" for cluster in clusters]
        some = f" These are the {len(clusters)} largest clusters." * (len(profiles) > len(clusters))
        legend = (
            "<p>Each cell is a cluster's mean, or the share of its rows. Red is above all rows, "
            f"and blue below. A line with no colour differs no more than by chance.{some}</p>"
        )
        parts = []
        others = "of the table" if self.source.guessed else "that were not clustered"
        for heading, carried in (others, True), ("that were clustered", False):
            if own := [line for line in lines if (line.column in self.source.carried) == carried]:
                said = "".join(f"<li>{escape(s)}</li>" for s in ranges(own, _RANGES * carried))
                parts.append(f"<h2>Columns {heading}</h2>{said and f'<ul>{said}</ul>'}")
                parts += [legend] * (len(parts) == 1) + [_heat_map(own, clusters, heads)]
        return "".join(parts)

    def _mark(self, cluster: int) -> str:
        title = next(p.title for p in self.description._profiles if p.cluster == cluster)
        return f"{_swatch(cluster)}<b>Cluster {escape(title)}</b>"

    def _outline(self) -> str:
        if len(self.levels) < 2:
            return ""
        known = {count: labels for count, labels in self.levels.items() if labels is not None}
        outline = outline_html(self.source, known, len(self.description), self._mark)
        how = " Click a line for its parts. “3 of 8” is cluster 3 at the level of 8 clusters."
        return (
            f"<h2>The levels</h2><p>From coarse to fine, the data has "
            f"{', '.join(map(str, self.levels))} clusters.{how * bool(outline)}</p>{outline}"
        )


def _heat_map(lines: list[Line], clusters: list[int], heads: list[str]) -> str:
    """Keep the columns' order, but only the lines that differ most between the clusters."""
    kept = sorted(sorted(range(len(lines)), key=lambda i: -lines[i].explained)[:_HEAT_LINES])
    rest = f"<p>The table leaves out {counted(len(lines) - len(kept), 'line')}.</p>"
    return heat_map_html([lines[i] for i in kept], clusters, heads) + rest * (
        len(kept) < len(lines)
    )


def _swatch(cluster: int) -> str:
    with importing():
        from .drawing.colours import colour_of

    return f'<span class="swatch" style="background:{colour_of(cluster)}"></span>'


def _settings(heading: str, values: Mapping[str, Any]) -> str:
    rows = [[name, _text(value)] for name, value in values.items()]
    return f"<div>{html_table([heading, 'value'], rows)}</div>"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return listed(list(map(str, value))) or "none"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
