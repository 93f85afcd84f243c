"""A picture of one frame: a map or a profile for each species."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fempattern.landscape.landscape import Landscape
from fempattern.landscape.pixels import pixels_across
from fempattern.plot.patches import add_scale, draw_borders, label_map
from fempattern.plot.scales import MAX_PANELS, Unit, colour_range
from fempattern.plot.style import Picture, add_title
from fempattern.results.storage import Frame
from fempattern.runtime.arrays import Floats

type Range = tuple[float, float]
type Redraw = Callable[[Floats], object]
"""Shows other values in a panel, on the same scale."""

_PANEL_INCHES = 4.6


class FramePicture(Picture):
    """`ranges` fix the species' scales, and `detail` is the number of pixels across a map."""

    def __init__(
        self,
        landscape: Landscape,
        frame: Frame,
        names: Sequence[str],
        title: str = "",
        ranges: Mapping[str, Range] | None = None,
        detail: int = 600,
    ) -> None:
        names, self._title = names[:MAX_PANELS], title
        width, height = (1, 0.3) if landscape.points.shape[1] == 1 else np.ptp(landscape.points, axis=0)
        aspect = float(np.clip(height / (width or height), 0.2, 1.6))
        columns = 1 if aspect < 0.4 else len(names) if len(names) <= 3 else math.ceil(math.sqrt(len(names)))
        rows, inches = math.ceil(len(names) / columns), _PANEL_INCHES * (1.6 if aspect < 0.4 else 1)
        super().__init__(columns * (inches + 1.6), rows * (inches * aspect + 0.6) + 0.4, "compressed")
        self._panels = {
            name: draw_field(
                self.add_subplot(rows, columns, k),
                landscape,
                frame[name],
                name,
                (ranges or {}).get(name),
                detail=detail,
            )
            for k, name in enumerate(names, start=1)
        }
        add_title(self, title, f"t = {frame.time:.8g}")

    def turn_to(self, frame: Frame) -> None:
        for name, redraw in self._panels.items():
            redraw(frame[name])
        add_title(self, self._title, f"t = {frame.time:.8g}")


def draw_field(
    axes: Axes,
    landscape: Landscape,
    values: Floats,
    name: str,
    limits: Range | None = None,
    signed: bool = False,
    detail: int = 600,
) -> Redraw:
    """A `signed` one is coloured by its sign."""
    ends = np.array(limits or (values.min(), values.max()))
    unit = Unit.of(ends)
    limits = colour_range(*unit.scaled(ends))
    redraw = _draw(axes, landscape, unit.scaled(values), unit.label(name), limits, signed, detail)
    return lambda values: redraw(unit.scaled(values))


def _draw(
    axes: Axes, landscape: Landscape, values: Floats, name: str, limits: Range, signed: bool, detail: int
) -> Redraw:
    low, high = limits
    if landscape.points.shape[1] == 1:
        axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
        return _profile(axes, landscape, values, name)
    reach, cells = max(-low, high), landscape.cells
    if landscape.dimension == 1:
        lines = LineCollection(list(landscape.points[cells]), array=values[cells].mean(axis=1), linewidths=3)
        image, redraw = axes.add_collection(lines), lambda values: lines.set_array(values[cells].mean(axis=1))
    else:
        pixels = pixels_across(landscape, detail)
        picture = axes.imshow(pixels(values), extent=pixels.extent, interpolation="nearest")
        image, redraw = picture, lambda values: picture.set_data(pixels(values))  # type: ignore[assignment]
        if named := draw_borders(axes, landscape, "0.3" if signed else "white"):
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.07 if landscape.projection.crs else -0.14)}
            axes.legend(named.values(), named, ncols=4, frameon=False, fontsize="small", **place)  # type: ignore[call-overload]
    image.set_clim(*((-reach, reach) if signed else (low, high)))
    image.set_cmap("coolwarm" if signed else "viridis")
    label_map(axes, landscape)
    add_scale(axes, landscape)
    axes.figure.colorbar(image, ax=axes, label=name)
    return redraw


def _profile(axes: Axes, landscape: Landscape, values: Floats, name: str) -> Redraw:
    def by_cell(values: Floats) -> Floats:
        """A mesh file's nodes may come in any order, and with gaps."""
        return np.pad(values[landscape.cells], [(0, 0), (0, 1)], constant_values=np.nan).ravel()

    x = landscape.points[:, 0]
    (line,) = axes.plot(by_cell(x), by_cell(values), solid_capstyle="round")
    for border in x[landscape.borders[:, 0]]:
        axes.axvline(border, color="0.8", linewidth=0.6, zorder=0)
    axes.set(xlabel="x", ylabel=name, xlim=(x.min(), x.max()))
    return lambda values: line.set_ydata(by_cell(values))
