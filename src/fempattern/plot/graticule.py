"""Meridians and parallels on a map, with their degrees on its axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from pyproj import CRS
from pyproj.exceptions import ProjError

from fempattern.landscape.gis.projection import DEGREES, on_globe, transform, wrapped
from fempattern.landscape.landscape import Projection
from fempattern.runtime.arrays import Floats


def draw_graticule(axes: Axes, projection: Projection, box: Floats) -> bool:
    """Over a box of the landscape's coordinates. False if that has no place on the globe."""
    if not (projection.crs and on_globe(crs := CRS(projection.crs))):
        return False
    places = np.stack(np.meshgrid(*np.linspace(box[0], box[1], 21).T), axis=-1).reshape(-1, 2)
    try:
        degrees = transform(places * projection.unit, crs, CRS(DEGREES))
    except ProjError:
        return False
    if not np.isfinite(degrees).all():
        return False
    degrees[:, 0] = wrapped(degrees[:, 0], degrees[len(degrees) // 2, 0])
    low, high, lines = degrees.min(axis=0), degrees.max(axis=0), []
    for along, (axis, sides) in enumerate(((axes.xaxis, "EW"), (axes.yaxis, "NS"))):
        count, ticks = max(2, round(5 * np.ptp(box, axis=0)[along] / np.ptp(box, axis=0).max())), {}
        for value in MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low[along], high[along]):
            line = np.linspace(low - (high - low) / 50, high + (high - low) / 50, 50).clip([-720, -90], [720, 90])
            line[:, along] = value
            lines.append(line := transform(line, CRS(DEGREES), crs) / projection.unit)
            # It is labelled where it crosses the bottom of the map, or its left side.
            beyond = line[:, 1 - along] - box[0, 1 - along]
            for k in np.flatnonzero(np.isfinite(steps := np.diff(beyond)) & (beyond[:-1] * beyond[1:] < 0)):
                place = line[k, along] - beyond[k] / steps[k] * (line[k + 1, along] - line[k, along])
                if box[0, along] <= place <= box[1, along]:
                    ticks[place] = _spelt(float(wrapped(np.array(value), 0)), sides)
        axis.set_ticks(list(ticks), list(ticks.values()))
    axes.add_collection(LineCollection(lines, colors="0.55", linewidths=0.4, alpha=0.6), autolim=False)
    return True


def _spelt(degrees: float, sides: str) -> str:
    size = round(abs(degrees), 8)
    return f"{size:.9g}\u00b0{sides[degrees < 0] * (size not in (0, 180))}"
