"""The markers, labels and legend that the panels of a bifurcation diagram share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fempattern.plot.labels import Label, Labeller
from fempattern.plot.style import literal
from fempattern.results.diagram import SpecialPoint
from fempattern.runtime.arrays import Floats

BOLD, THIN = 2.2, 0.8
# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
MOST_LABELS = 16
_MOST_MARKERS = 80


class Symbol(NamedTuple):
    label: str
    meaning: str
    marker: str
    size: float
    face: str = "white"


SYMBOLS = {
    "branch": Symbol("BP", "branch point", "o", 5.5),
    "fold": Symbol("LP", "fold", "v", 6),
    "hopf": Symbol("H", "Hopf", "s", 5.2, "0.7"),
    "supercritical": Symbol("H\N{MINUS SIGN}", "supercritical Hopf", "s", 5.2, "black"),
    "subcritical": Symbol("H+", "subcritical Hopf", "s", 5.2),
    "flip": Symbol("PD", "period doubling", "D", 4.8),
    "torus": Symbol("NS", "Neimark\N{EN DASH}Sacker (torus)", "^", 6),
    "sideband": Symbol("SB", "sideband (Eckhaus)", "P", 7),
    "homoclinic": Symbol("Hom", "homoclinic", "*", 9.5),
    "cusp": Symbol("CP", "cusp", "^", 7, "black"),
    "bogdanov-takens": Symbol("BT", "Bogdanov\N{EN DASH}Takens", "o", 6.5, "black"),
    "resonance": Symbol("R", "strong resonance", "D", 5.5, "black"),
    "mark": Symbol("", "marked value", "x", 4.5),
}


class Spot(NamedTuple):
    """A special point as one panel shows it."""

    symbol: str
    places: Floats
    """Two rows, for the ends of a range."""
    stable: bool


@dataclass
class Panel:
    """What has been drawn on its axes, for the legend to explain and the labels to avoid."""

    axes: Axes
    keys: dict[str, Any] = field(default_factory=dict)
    """The legend's handles by their words, besides those of symbols."""
    symbols: set[str] = field(default_factory=set)
    lines: list[Floats] = field(default_factory=list)
    markers: list[Floats] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    areas: list[tuple[str, list[Floats]]] = field(default_factory=list)

    def mark(self, spots: Sequence[Spot], crowded: bool = False, labelled: bool = True) -> None:
        """Of many, those with nothing stable beside them are small and unlabelled, and in a crowd they are left out."""
        minor = [spot for spot in spots if not spot.stable and len(spots) > MOST_LABELS and not crowded]
        major = [spot for spot in spots if spot.stable or (len(spots) <= MOST_LABELS and not crowded)]
        for (some, small), name in product(((minor, True), (major, crowded)), SYMBOLS):
            if places := [spot.places for spot in some if spot.symbol == name]:
                self.markers.append(np.concatenate(places))
                self.axes.plot(*self.markers[-1].T, **_style(name, small), zorder=6, gid=name, clip_on=False)
                self.symbols.add(name)
        named = sorted((spot for spot in major if SYMBOLS[spot.symbol].label), key=lambda spot: not spot.stable)
        if labelled and len(named) <= MOST_LABELS:
            self.labels += [Label(SYMBOLS[spot.symbol].label, spot.places) for spot in named]

    def write(self) -> None:
        """Once the layout is settled."""
        if self.labels or self.areas:
            labeller = Labeller(self.axes, self.lines, np.concatenate([np.empty((0, 2)), *self.markers]))
            for label in self.labels:
                labeller.beside(label)
            for words, rings in self.areas:
                labeller.inside(words, rings)


def is_crowded(points: Sequence[SpecialPoint]) -> bool:
    return len(points) > _MOST_MARKERS


def symbol_of(point: SpecialPoint) -> str:
    return {None: point.kind, True: "supercritical", False: "subcritical"}[point.supercritical]


def legend_keys(panels: Sequence[Panel]) -> dict[str, Artist]:
    """Each panel's lines and areas, and then the symbols of them all."""
    keys = dict[str, Artist]()
    for words, handle in (key for panel in panels for key in panel.keys.items()):
        keys.setdefault(literal(words), handle)
    for name, symbol in SYMBOLS.items():
        if any(name in panel.symbols for panel in panels):
            keys[": ".join(filter(None, (symbol.label, symbol.meaning)))] = Line2D([], [], **_style(name, small=False))
    return keys


def _style(name: str, small: bool) -> dict[str, Any]:
    symbol = SYMBOLS[name]
    return {
        "linestyle": "",
        "color": "black",
        "marker": symbol.marker,
        "markersize": symbol.size * (0.55 if small else 1),
        "markerfacecolor": symbol.face,
        "markeredgewidth": 0.6 if small else 0.9,
    }
