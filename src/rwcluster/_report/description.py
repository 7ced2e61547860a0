"""What `describe` returns."""

import math
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

from .._runtime.imports import importing
from .._words import counted
from .heat_map import Line
from .traits import TRAITS, Trait
from .wording import NO_TRAITS, in_brief, in_words, percent, printable

_MOST_PRINTED = 50  # clusters, where a result is only echoed
_PRINTED_TEXTS = 3


class Profile(NamedTuple):
    cluster: int
    size: int
    support: float | None
    traits: list[Trait]
    exemplars: list[int]
    cells: list[list[str]]  # of the exemplars
    name: Any  # its known label, or None
    carried: list[Trait]  # of the columns that were not clustered, if those are listed apart
    keywords: list[str]
    texts: list[str]  # of the exemplars

    @property
    def title(self) -> str:
        """Its number, and its name if it has one."""
        named = "" if self.name is None else f" ({printable(str(self.name))})"
        return f"{self.cluster}{named}"

    def in_brief(self) -> str:
        """Return a few words on what sets it apart."""
        words = [printable(word) for word in self.keywords]
        return ", ".join(words or map(in_brief, self.traits or self.carried))


class Description(Sequence[dict[str, Any]]):
    """A profile of each cluster. Print it, show it in a notebook, or call `to_frame`.

    It is also a sequence of dictionaries, one for each row of that frame.
    """

    def __init__(
        self, profiles: list[Profile], noise: int, header: list[str], compared: bool,
        lines: list[Line],
    ) -> None:  # fmt: skip
        self._profiles, self._noise, self._header, self._means = profiles, noise, header, lines
        self._compared = compared  # whether there were columns to compare the clusters on
        self._rows = noise + sum(profile.size for profile in profiles)
        self._optional = ["keywords"] * any(profile.keywords for profile in profiles)
        self._optional += ["name"] * any(profile.name is not None for profile in profiles)

    def to_frame(self) -> Any:
        """Return a pandas data frame with a row for each cluster.

        Its columns are ``cluster``, ``size``, ``share``, ``support`` and ``exemplars``. For n from
        1 to 3, ``column_n`` names a column that sets the cluster apart, ``typical_n`` is the
        cluster's median or category there, and ``separation_n`` runs from 0 to 1. A column of
        free text adds ``keywords``, and known labels add ``name``.
        """
        return data_frame(list(self))

    def heat_map(self) -> Any:
        """Return a pandas data frame of clusters by columns, with each cluster's mean.

        The mean of a flag is the share of its rows. A category has a column of shares for each of
        its commonest values, named like ``plan = basic``. Dates are in days since 1970.
        """
        clusters = [profile.cluster for profile in self._profiles]
        rows = [{line.name: line.means[own] for line in self._means} for own in clusters]
        return data_frame(rows).set_axis(clusters).rename_axis("cluster")

    def __len__(self) -> int:
        return len(self._profiles)

    def __getitem__(self, place: Any) -> Any:
        found = self._profiles[place]
        return list(map(self._record, found)) if isinstance(place, slice) else self._record(found)

    def _record(self, profile: Profile) -> dict[str, Any]:
        record: dict[str, Any] = {
            "cluster": profile.cluster,
            "size": profile.size,
            "share": profile.size / self._rows,
            "support": math.nan if profile.support is None else profile.support,
        }
        for n, trait in enumerate([*profile.traits, *[None] * TRAITS][:TRAITS], 1):
            values = (
                (trait.column, trait.typical, trait.separation) if trait else (None, None, math.nan)
            )
            record.update(
                zip((f"column_{n}", f"typical_{n}", f"separation_{n}"), values, strict=True)
            )
        record["exemplars"] = profile.exemplars
        return record | {field: getattr(profile, field) for field in self._optional}

    def __str__(self) -> str:
        return "\n".join(self._lines(self._profiles))

    def __repr__(self) -> str:
        return "\n".join(self._lines(self._profiles[:_MOST_PRINTED]))

    def _lines(self, profiles: list[Profile]) -> Iterator[str]:
        tables = [
            [[printable(cell) for cell in (t.column, *in_words(t))] for t in p.traits]
            for p in profiles
        ]
        widths = [
            max((len(row[i]) for table in tables for row in table), default=0) for i in range(4)
        ]
        yield self._heading()
        for profile, table in zip(profiles, tables, strict=True):
            yield f"\ncluster {profile.title}: {self._facts(profile)}"
            if profile.keywords:
                yield f"  keywords: {profile.in_brief()}"
            for row in table or [[NO_TRAITS]] * (self._compared and not profile.keywords):
                yield ("  " + "  ".join(map(str.ljust, row, widths))).rstrip()
            yield f"  typical rows: {', '.join(map(str, profile.exemplars))}"
            yield from (f"    {printable(text, 96)}" for text in profile.texts[:_PRINTED_TEXTS])
        if len(profiles) < len(self):
            yield f"\n{self._others(len(profiles))}; print() and to_frame() give all."

    def _heading(self) -> str:
        rest = f", of which {self._noise:,} in no cluster" * bool(self._noise)
        return f"{counted(len(self), 'cluster')} in {counted(self._rows, 'row')}{rest}"

    def _facts(self, profile: Profile) -> str:
        support = "" if profile.support is None else f", support {profile.support:.2f}"
        return f"{counted(profile.size, 'row')} ({percent(profile.size / self._rows)}){support}"

    def _others(self, shown: int) -> str:
        return f"and {counted(len(self) - shown, 'more cluster')}"

    def _brief(self, most: int) -> list[str]:
        """Return one line for each of the first clusters."""
        return [
            f"  cluster {p.title}: {p.in_brief() or NO_TRAITS}" for p in self._profiles[:most]
        ] + [f"  {self._others(most)}"] * (len(self) > most)

    def _repr_html_(self) -> str:
        # The classes keep a notebook from reading dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{self._heading()}</p>'
            f"{self._html(_MOST_PRINTED)}</div>"
        )

    def _html(self, most: int, mark: Callable[[int], str] = lambda _: "") -> str:
        """`mark` gives markup to put before a cluster's number."""
        parts = []
        for profile in self._profiles[:most]:
            traits = [[trait.column, *in_words(trait)] for trait in profile.traits]
            traits += [[f"{t.column} (not clustered)", *in_words(t)] for t in profile.carried]
            rows = [
                [str(row), *cells]
                for row, cells in zip(profile.exemplars, profile.cells, strict=True)
            ]
            heading = f"Cluster {escape(profile.title)}: {self._facts(profile)}"
            parts.append(f"<section><h4>{mark(profile.cluster)}{heading}</h4>")
            if profile.keywords:
                parts.append(f"<p><b>{escape(profile.in_brief())}</b></p>")
            if texts := "".join(f"<li>{escape(text)}</li>" for text in profile.texts):
                parts.append(f"<ul>{texts}</ul>")
            if traits:
                parts.append(
                    html_table(["column", "typical", "in this cluster", "in all rows"], traits)
                )
            elif self._compared and not texts:
                parts.append(f"<p>{NO_TRAITS.capitalize()}.</p>")
            if rows and self._header:
                table = html_table(["row", *self._header], rows)
                parts.append(
                    f"<details{' open' * (not (traits or texts))}><summary>Typical "
                    f"rows</summary>{table}</details>"
                )
            parts.append("</section>")
        return "".join(parts + [f"<p>{self._others(most)}</p>"] * (len(self) > most))


def data_frame(rows: list[dict[str, Any]]) -> Any:
    try:
        with importing():
            from pandas import DataFrame
    except ImportError as error:
        raise ImportError(
            "to_frame needs pandas: pip install pandas. list() gives the rows as dictionaries."
        ) from error
    return DataFrame(rows)


def html_table(header: list[str], rows: list[list[str]]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:left">{escape(c)}</{tag}>' for c in cells)
            + "</tr>"
        )

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
