"""Traits in words."""

import math

import numpy as np

from .traits import Categorical, Trait

NO_TRAITS = "no single column sets it apart"


def printable(text: str, most: int = 40) -> str:
    """Keep users' text on one short line, with nothing in it that a terminal would act on."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def in_words(trait: Trait) -> tuple[str, str, str]:
    """Return the cluster's typical value, how typical that is, and the same for all rows."""
    if isinstance(trait, Categorical):
        return (
            trait.typical,
            f"{percent(trait.share)} of its rows",
            f"overall {percent(trait.overall)}",
        )
    if trait.shares:
        own, overall = trait.shares
        return percent(own), "of its rows have 1", f"overall {percent(overall)}"
    low, high = trait.quartiles
    # As many digits as it takes to tell these values apart.
    step = min(filter(None, (high - low, abs(trait.typical - trait.overall))), default=0.0)
    step = max(step, (high - low) / 2)
    if trait.box:
        low, high = map(trait.box.wrapped, trait.quartiles)
    typical, low_, high_, of_all = (
        in_units(v, step, trait.dated) for v in (trait.typical, low, high, trait.overall)
    )
    return typical, f"middle half {low_} to {high_}", f"overall {of_all}"


def in_brief(trait: Trait) -> str:
    name, value = printable(trait.column), printable(in_words(trait)[0])
    if isinstance(trait, Categorical):
        return f"{name} = {value} ({percent(trait.share)})"
    if trait.shares:
        return f"{name} in {value}"
    return f"{trait.side} {name} ({value})".lstrip()


def in_units(value: float, step: float, dated: bool) -> str:
    """Write a number with the digits that a difference of `step` needs, or as a date."""
    return str(np.datetime64(round(value), "D")) if dated else _number(value, step)


def _number(value: float, step: float) -> str:
    if not (step and value and math.isfinite(step)):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.6g}"
    decimals = 1 - math.floor(math.log10(step))
    if decimals > 8 or abs(value) >= 1e15:
        digits = decimals + math.floor(math.log10(abs(value))) + 1
        return f"{value:.{min(max(digits, 2), 15)}g}"
    text = f"{value:{',' * (abs(value) >= 1e4)}.{max(decimals, 0)}f}"
    text = text.rstrip("0").rstrip(".") if "." in text else text
    return "0" if text == "-0" else text
