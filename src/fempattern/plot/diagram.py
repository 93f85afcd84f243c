"""A bifurcation diagram: its panels, and their legends."""

import math
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from fempattern.plot.diagram_branches import draw_branches, quantities
from fempattern.plot.diagram_plane import draw_plane
from fempattern.plot.diagram_symbols import Panel, is_crowded, legend_keys
from fempattern.plot.style import Picture, add_title, literal
from fempattern.results.diagram import Diagram
from fempattern.results.findings import Band

_WIDTH, _HEIGHT = 4.6, 3.7
"""Of a panel, in inches. Two side by side shrink to the width of a page with their text at 7 points."""
_KEY_HEIGHT, _KEY_WIDTH, _LETTER_WIDTH = 0.19, 0.5, 0.066
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 9, "columnspacing": 1.2}


def draw_diagram(diagram: Diagram, species: str) -> Picture:
    shown = quantities(diagram, species)
    figure, grid = _layout(len(shown), plane=bool(diagram.second), large=is_crowded(diagram.points))
    for axes, letter in zip(grid, ascii_lowercase, strict=False):
        axes.set_xlabel(literal(diagram.parameter))
        axes.set_xscale(_scale(diagram.range, diagram.logarithmic))
        axes.set_xlim(diagram.range)
        axes.set_title(f"({letter})" * (len(grid) > 1), loc="left", fontsize=10, fontweight="bold")
    panels = [draw_branches(axes, diagram, quantity, species) for axes, quantity in zip(grid, shown, strict=False)]
    if second := diagram.second:
        grid[-1].set(ylabel=literal(second.parameter), yscale=_scale(second.range, second.logarithmic))
        grid[-1].set_ylim(second.range)
        for axes in grid[:-2]:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
        figure.align_ylabels(grid[:-1])
        panels.append(draw_plane(grid[-1], diagram, second))
    groups = [panels[:-1], panels[-1:]] if second else [panels]
    lines = max(_add_legend(figure, group, 0.93 * figure.get_figwidth() / len(groups)) for group in groups)
    figure.set_figheight(figure.get_figheight() + _KEY_HEIGHT * lines)
    for axes in grid:
        _set_ticks(axes.xaxis)
        _set_ticks(axes.yaxis)
    if diagram.title or diagram.status != "completed":
        add_title(figure, diagram.title, "stopped before the end" * (diagram.status != "completed"))
    # Legends and labels are placed by their size on the page, which must then stay as it is.
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine("none")
    _align_legends(figure)
    for panel in panels:
        panel.write()
    return figure


def _layout(count: int, plane: bool, large: bool) -> tuple[Picture, list[Axes]]:
    """The panels of branches stand side by side, or in a stack beside the plane, which comes last."""
    size = 1.35 if large or count + plane == 1 else 1
    if plane:
        figure = Picture(size * 2.15 * _WIDTH, size * _HEIGHT * (0.85 + 0.2 * count))
        cells = figure.add_gridspec(count, 2, height_ratios=[1.5, *[1] * (count - 1)], wspace=0.05)
        return figure, [*(figure.add_subplot(cells[row, 0]) for row in range(count)), figure.add_subplot(cells[:, 1])]
    figure = Picture(size * _WIDTH * count, size * _HEIGHT)
    return figure, list(figure.subplots(1, count, squeeze=False, gridspec_kw={"wspace": 0.05})[0])


def _scale(band: Band, logarithmic: bool) -> str:
    return "log" if logarithmic and min(band) > 0 else "linear"


def _set_ticks(axis: Axis) -> None:
    """Few enough that long numbers do not touch."""
    axis.set_tick_params(labelsize=9)
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "linear" or high < 8 * low:
        axis.set_major_locator(MaxNLocator(min(7, axis.get_tick_space()), steps=[1, 2, 5, 10]))
    elif high < 1000 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    if axis.get_scale() == "log" and high < 1000 * low:
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _add_legend(figure: Picture, panels: Sequence[Panel], room: float) -> int:
    """It gives the number of lines."""
    if not (keys := legend_keys(panels)):
        return 0

    letters = [len(words) for words in keys]

    def width(columns: int) -> float:
        return sum(_KEY_WIDTH + _LETTER_WIDTH * column.max() for column in np.array_split(letters, columns))

    most = max((count for count in range(1, len(keys) + 1) if width(count) < room), default=1)
    lines = math.ceil(len(keys) / most)
    columns = min((math.ceil(len(keys) / lines), most), key=width)
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=columns, **_LEGEND)
    return lines


def _align_legends(figure: Picture) -> None:
    """Each under its own panels, with their first lines level."""
    top = max((legend.get_window_extent().y1 for legend in figure.legends), default=0) / figure.bbox.height
    for place, legend in enumerate(figure.legends):
        legend.set_loc("upper center")
        legend.set_bbox_to_anchor(((place + 0.51) / len(figure.legends), top))
        legend.borderaxespad = 0
