"""Options in sections, for ``--help``."""

from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]
EVERYDAY = "Everyday options"
COLUMNS = "Columns and rows"
CLUSTERS = "Finding the clusters"
READING = "Reading files (detected unless given)"
MACHINE = "Speed and memory"
BATCH = "Large data and batch jobs"
PAPER = "The walk, as in the paper (rarely needed)"
_ORDER = EVERYDAY, COLUMNS, CLUSTERS, READING, MACHINE, BATCH, PAPER


class _Option(click.Option):
    def __init__(self, *names: Any, section: str, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.section = section


class Sectioned(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [p for p in self.get_params(ctx) if isinstance(p, click.Option)]
        for section in _ORDER:
            own = (p for p in options if getattr(p, "section", EVERYDAY) == section)
            if records := [record for p in own if (record := p.get_help_record(ctx))]:
                with formatter.section(section):
                    formatter.write_dl(records, col_max=26)


def option(section: str, names: str, text: str, **settings: Any) -> Decorator:
    return click.option(*names.split(), cls=_Option, section=section, help=text, **settings)


def choice(section: str, name: str, choices: str, text: str) -> Decorator:
    """Make an option whose first choice is its default."""
    kind = click.Choice(choices.split(), case_sensitive=False)
    return option(section, name, text, type=kind, default=choices.split()[0])


def all_of(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply
