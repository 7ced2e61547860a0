"""Latitude and longitude as a flat map."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter

from ..._arrays.typing import HostArray
from ..._prepare.frame import check_radians

NAMES = "longitude (degrees)", "latitude (degrees)"
_LEAST_GAP = 5  # degrees; a narrower one is no reason to leave the familiar map


def projection(rows: HostArray) -> Callable[[HostArray], HostArray]:
    """Return a function from radians to a map in degrees, whose edge avoids these rows."""
    check_radians(rows)
    east = np.sort(_from(-180, np.degrees(rows[:, 1], dtype=np.float64)))
    gaps = np.diff(east, append=east[0] + 360)  # the last lies over the date line
    widest = gaps.argmax() if gaps.max() > max(2 * gaps[-1], _LEAST_GAP) else -1
    # In the middle of the gap, so that a step of the walk does not cross it.
    edge = east[widest] + gaps[widest] / 2 - (360 if widest == -1 else 0)

    def project(radians: HostArray) -> HostArray:
        degrees = np.degrees(radians, dtype=np.float64)
        return np.c_[_from(edge, degrees[:, 1]), degrees[:, 0]]

    return project


def _from(edge: float, east: HostArray) -> HostArray:
    return (east - edge) % 360 + edge


def aspect(points: HostArray) -> float:
    """Return how much longer a degree of latitude is than one of longitude, in the middle."""
    middle = (points[:, 1].min() + points[:, 1].max()) / 2
    return 1 / max(np.cos(np.radians(middle)), 0.1)


def mark_degrees(ax: Axes) -> None:
    """The map may run past the date line, and its margins past a pole."""
    ax.xaxis.set_major_formatter(lambda east, _: _tick(180 - (180 - east) % 360))
    ax.yaxis.set_major_formatter(lambda north, _: _tick(north) if abs(north) <= 90 else "")


def _tick(degrees: float) -> str:
    return Formatter.fix_minus(f"{round(degrees, 8) + 0.0:.11g}")
