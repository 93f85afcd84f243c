"""A panel of a bifurcation diagram: one quantity along its branches, with the stable parts bold."""

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fempattern.plot.diagram_states import doublings, noun, parameter_values, runs, stable_pieces, varies
from fempattern.plot.diagram_symbols import (
    BLUE,
    BOLD,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    THIN,
    VERMILION,
    Panel,
    Spot,
    is_crowded,
    symbol_of,
)
from fempattern.plot.scales import Unit
from fempattern.plot.style import literal
from fempattern.results.diagram import Diagram, TracedBranch
from fempattern.runtime.arrays import Floats

_DOUBLED = (BLUE, ORANGE, PURPLE, SKY, VERMILION, GREEN)
"""Darker and lighter by turns, for print in grey."""
_PATTERNS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, "#332288", "#999933", "#882255")
_DASHED, _DOTTED = (0, (5, 2.5)), (0, (1.2, 1.6))
_TINT = 0.14
_SAME_PLACE = 2e-3
"""As a share of the axes."""


class Quantity(NamedTuple):
    name: str
    values: Callable[[TracedBranch], list[Floats]]
    """Two columns for a range, the upper first, and none for a branch that lacks it."""
    note: str = "{}"
    """Around the name, on the axis."""


class _Pen(NamedTuple):
    words: str
    colour: str
    dashes: Any


def quantities(diagram: Diagram, species: str) -> list[Quantity]:
    """One for each panel. Patterns have their greatest density and their mean, and what oscillates has its range."""

    def columns(*names: str, of: Sequence[str] = ()) -> Callable[[TracedBranch], list[Floats]]:
        return lambda branch: [branch.columns[name] for name in names if not of or branch.kind in of]

    def extremes(branch: TracedBranch) -> list[Floats]:
        return columns(f"{species}_max", *[f"{species}_min"] * bool(varies(branch, species).any()))(branch)

    kinds = {branch.kind for branch in diagram.branches}
    patterned = any(varies(branch, species).any() for branch in diagram.branches if branch.kind == "steady")
    if kinds - {"steady"} and not (patterned and is_crowded(diagram.points)):
        found = [Quantity(species, extremes, "{}, min and max")]
    else:
        found = [Quantity(species, columns(f"{species}_max"), "max of {}" if patterned else "{}")]
    if patterned or (diagram.nodes > 1 and kinds & {"cycle", "orbit"}):
        found.append(Quantity(species, columns(f"{species}_mean"), "mean of {}"))
    # The legend says all there is to say of orbits whose period is the season's, or that doubled.
    seasons = [b.columns["period"] / 2 ** doublings(diagram, b) for b in diagram.branches if b.kind == "orbit"]
    if "cycle" in kinds or (seasons and not np.allclose(np.concatenate(seasons) / seasons[0][0], 1)):
        found.append(Quantity("period", columns("period", of=("cycle", "orbit"))))
    return found + [Quantity("speed", columns("speed", of=("wave",)))] * ("wave" in kinds)


def draw_branches(axes: Axes, diagram: Diagram, quantity: Quantity, species: str) -> Panel:
    """The parameter's axis must be set."""
    panel, crowded = Panel(axes), is_crowded(diagram.points)
    unit = Unit.of(0, *(column for branch in diagram.branches for column in quantity.values(branch)))
    spots = list[Spot]()
    for branch, pen in _pens(diagram, species):
        x = parameter_values(branch)
        if lines := [np.column_stack([x, unit.scaled(column)]) for column in quantity.values(branch)]:
            _draw_branch(panel, branch, lines, pen, crowded)
            spots += _spots(diagram, branch, lines)
    axes.set_ylabel(quantity.note.format(literal(unit.label(quantity.name))))
    _set_limits(axes, np.concatenate([[], *(line[:, 1] for line in panel.lines)]), quantity)
    panel.mark(spots if crowded else _distinct(axes, spots), crowded)
    return panel


def _pens(diagram: Diagram, species: str) -> Iterator[tuple[TracedBranch, _Pen]]:
    """Colours tell kinds apart or, among steady patterns alone, the branches that have stable parts."""
    steady, colours = all(branch.kind == "steady" for branch in diagram.branches), cycle(_PATTERNS)
    coloured = steady and any(varies(branch, species).any() for branch in diagram.branches)
    for branch in diagram.branches:
        words = noun(branch.kind, doubled := doublings(diagram, branch))
        if branch.kind != "steady":
            colour = GREEN if branch.kind == "wave" else _DOUBLED[doubled % len(_DOUBLED)]
            yield branch, _Pen(words, colour, _DOTTED if branch.kind == "cycle" else _DASHED)
        else:
            yield branch, _Pen(words, next(colours) if coloured and branch.id and branch.stable else "black", _DASHED)


def _draw_branch(panel: Panel, branch: TracedBranch, lines: list[Floats], pen: _Pen, crowded: bool) -> None:
    axes, stable = panel.axes, stable_pieces(branch)
    panel.lines += lines
    # An ancestor goes on top, so that it shows where its descendants hug it.
    order = 0.5 / (1 + branch.depth)
    if parts := [line[rows] for rows in runs(stable) for line in lines]:
        bold: dict[str, Any] = {"color": pen.colour, "linewidth": BOLD}
        gid = f"stable-{branch.id}"
        axes.add_collection(LineCollection(parts, **bold, capstyle="round", zorder=4 + order, gid=gid), autolim=False)
        key: Any = Line2D([], [], **bold)
        if len(lines) > 1 and branch.kind != "steady":
            for rows in runs(stable):
                (x, high), low = lines[0][rows].T, lines[1][rows, 1]
                axes.fill_between(x, low, high, color=pen.colour, alpha=_TINT, linewidth=0, gid=f"range-{branch.id}")
            key = Patch(facecolor=(*to_rgb(pen.colour), _TINT), edgecolor=pen.colour, linewidth=BOLD)
        panel.keys.setdefault(f"stable {pen.words}", key)
    if parts := [line[rows] for rows in runs(~stable) for line in lines]:
        thin: dict[str, Any] = {"color": pen.colour, "linewidth": THIN, "linestyle": pen.dashes}
        if crowded:
            thin = {"color": "0.7" if branch.kind == "steady" else pen.colour, "linewidth": 0.3}
        elif pen.colour == "black":
            thin["color"] = "0.3"
        elif pen.dashes == _DOTTED:
            thin["linewidth"] = 1.4 * THIN
        gid = f"unstable-{branch.id}"
        axes.add_collection(LineCollection(parts, **thin, zorder=2 + order, gid=gid), autolim=False)
        panel.keys.setdefault(f"unstable {pen.words}", Line2D([], [], **thin))


def _spots(diagram: Diagram, branch: TracedBranch, lines: list[Floats]) -> Iterator[Spot]:
    symbols, values = dict(enumerate(branch.kinds)), parameter_values(branch)
    symbols |= {row: end for row, end in zip((0, len(values) - 1), branch.ends, strict=True) if end == "homoclinic"}
    for row, symbol in symbols.items():
        if symbol == "hopf":
            # A cycle's end is a Hopf point too, but only the steady branch has its record.
            records = [point for point in diagram.points if point.kind == "hopf"]
            distances = [abs(point.value - values[row]) for point in records]
            if records and min(distances) < 1e-4 * np.ptp(diagram.range):
                symbol = symbol_of(records[np.argmin(distances)])
        if symbol:
            yield Spot(symbol, np.array([line[row] for line in lines]), branch.columns["stable"][row] == 1)


def _distinct(axes: Axes, spots: Sequence[Spot]) -> list[Spot]:
    """A point where branches meet is on each of them."""
    kept, places = list[Spot](), dict[str, list[Floats]]()
    for spot in sorted(spots, key=lambda spot: not spot.stable):
        place, earlier = (axes.transScale + axes.transLimits).transform(spot.places[0]), places.get(spot.symbol, [])
        if not earlier or np.abs(earlier - place).max(axis=1).min() > _SAME_PLACE:
            kept.append(spot)
            places[spot.symbol] = [*earlier, place]
    return kept


def _set_limits(axes: Axes, values: Floats, quantity: Quantity) -> None:
    """With room for labels, and never so close that round-off shows."""
    if not (values := values[np.isfinite(values)]).size:
        return
    low, high = values.min(), values.max()
    if quantity.note == "{}" and quantity.name == "period" and high > 30 * low > 0:
        axes.set(yscale="log", ylim=(low * (low / high) ** 0.07, high * (high / low) ** 0.09))
        return
    span = high - low if high - low > 1e-6 * max(-low, high) else max(-low, high) or 1
    axes.set_ylim(low - 0.07 * span, high + 0.09 * span)
    if quantity.name == "speed" and low < 0 < high:
        axes.axhline(0, color="0.8", linewidth=0.6, zorder=1)
