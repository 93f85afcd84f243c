"""A panel of a bifurcation diagram: the plane of two parameters, with its curves and its regions."""

from collections.abc import Iterator
from itertools import cycle, pairwise
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Transform

from fempattern.plot.diagram_regions import regions
from fempattern.plot.diagram_states import parameter_values, runs
from fempattern.plot.diagram_symbols import (
    BLUE,
    BOLD,
    GREEN,
    MOST_LABELS,
    ORANGE,
    PURPLE,
    SKY,
    SYMBOLS,
    THIN,
    VERMILION,
    Panel,
    Spot,
    is_crowded,
    symbol_of,
)
from fempattern.plot.labels import Label
from fempattern.plot.style import literal
from fempattern.results.diagram import Diagram, SecondParameter, TracedCurve

_COLOURS = {
    "fold": "black",
    "hopf": BLUE,
    "branch": GREEN,
    "flip": ORANGE,
    "torus": SKY,
    "sideband": PURPLE,
    "homoclinic": VERMILION,
}
_TINTS = ("#eeeeee", "#b9d8ee", "#fbe3b4", "#9fd3bf", "#efd3e3", "#d9b79c", "#c5c1e3", "#f5f2b8")
_HATCHES = ("", "//", "..", "xx")
"""For when the tints run out."""
_LABEL_PLACES = (0.6, 0.4, 0.75, 0.25, 0.9, 0.1)
"""Along a curve, whose middle is often on the slice."""


def draw_plane(axes: Axes, diagram: Diagram, second: SecondParameter) -> Panel:
    """Both axes must be set."""
    panel, to_square = Panel(axes), axes.transScale + axes.transLimits
    for curve in diagram.curves:
        _draw_curve(panel, curve)
    style: dict[str, Any] = {"color": "0.35", "linewidth": 0.7, "linestyle": "-."}
    axes.axhline(second.value, **style, gid="slice")
    panel.keys[f"slice at {second.parameter} = {second.value:g}"] = Line2D([], [], **style)
    panel.lines.append(np.array([(value, second.value) for value in diagram.range]))
    _shade(panel, diagram, second, to_square)
    meetings = {
        (point.kind, *to_square.transform(point.values).round(2)): Spot(
            point.kind, np.array([point.values]), curve.stable[curve.values.index(point.values)]
        )
        for curve in diagram.curves
        for point in curve.points
    }
    panel.mark(list(meetings.values()), is_crowded(diagram.points))
    if not is_crowded(diagram.points):
        crossings = [(symbol_of(point), point.value) for point in diagram.points if point.kind != "mark"]
        crossings += [
            ("homoclinic", parameter_values(branch)[end])
            for branch in diagram.branches
            for end in (0, -1)
            if branch.ends[end] == "homoclinic"
        ]
        panel.mark([Spot(symbol, np.array([(p, second.value)]), True) for symbol, p in crossings], labelled=False)
    few = len(diagram.curves) <= MOST_LABELS // 2
    labels = [label for curve in diagram.curves if few or any(curve.stable) for label in _labels(curve, to_square)]
    panel.labels += labels * (len(labels) <= MOST_LABELS)
    return panel


def _draw_curve(panel: Panel, curve: TracedCurve) -> None:
    places, stable, colour = np.array(curve.values), np.array(curve.stable), _COLOURS[curve.kind]
    panel.lines.append(places)
    bounds, symbol = stable[:-1] & stable[1:], SYMBOLS[curve.kind]
    bold, thin = {"linewidth": BOLD}, {"linewidth": THIN, "linestyle": (0, (5, 2.5))}
    style: dict[str, Any]
    for pieces, style, name in ((bounds, bold, "stable"), (~bounds, thin, "unstable")):
        if parts := [places[rows] for rows in runs(pieces)]:
            order, gid = 3 + (name == "stable"), f"{name}-{curve.kind}"
            panel.axes.add_collection(
                LineCollection(parts, color=colour, **style, zorder=order, gid=gid), autolim=False
            )
            words = f"{symbol.label}: {symbol.meaning}" + (" curve" if name == "stable" else ", unstable")
            panel.keys.setdefault(words, Line2D([], [], color=colour, **style))


def _labels(curve: TracedCurve, to_square: Transform) -> Iterator[Label]:
    """One for each arm of a cusp."""
    cusps = [curve.values.index(point.values) for point in curve.points if point.kind == "cusp"]
    for first, last in pairwise(sorted({0, *cusps, len(curve.values) - 1})):
        arm = shapely.LineString(to_square.transform(np.array(curve.values[first : last + 1])))
        places = shapely.get_coordinates(shapely.line_interpolate_point(arm, _LABEL_PLACES, normalized=True))
        yield Label(SYMBOLS[curve.kind].label, to_square.inverted().transform(places))


def _shade(panel: Panel, diagram: Diagram, second: SecondParameter, to_square: Transform) -> None:
    found = regions(diagram, second, to_square)
    # Grey is kept for a plain steady state.
    names = sorted({region.name for region in found}, key=lambda name: (name != "steady state", len(name), name))
    fills = [{"facecolor": tint, "hatch": hatch} for hatch in _HATCHES for tint in _TINTS][
        "steady state" not in names :
    ]
    styles: dict[str, Any] = dict(zip(names, cycle(fills)))
    panel.keys |= {f"stable: {name}": Patch(**styles[name], edgecolor="0.6", linewidth=0.5) for name in names}
    for name, rings in found:
        path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        panel.axes.add_artist(PathPatch(path, **styles[name], edgecolor="0.6", linewidth=0, zorder=0, label=name))
        panel.areas.append((literal(name).replace(" + ", "\n+ ").replace(" without", "\nwithout"), rings))
