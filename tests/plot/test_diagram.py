"""What a bifurcation diagram shows, from records that are written here."""

from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from matplotlib.transforms import Affine2D
from pytest import approx

from fempattern.plot import modes
from fempattern.plot.diagram import draw_diagram
from fempattern.plot.diagram_branches import quantities
from fempattern.plot.diagram_regions import regions
from fempattern.plot.diagram_states import stable_at, stable_pieces
from fempattern.results.diagram import (
    CodimensionTwoPoint,
    Diagram,
    SecondParameter,
    SpecialPoint,
    TracedBranch,
    TracedCurve,
)

PLANE = SecondParameter("q", (0, 1), False, 0.5)


def branch(number, x, high, stable, *, low=None, marked=None, columns=None, **fields):
    x, marked = np.array(x, float), marked or {}
    table = {"p": x, "stable": sum(((a <= x) & (x <= b) for a, b in stable), 0 * x), **(columns or {})}
    table |= {"u_min": high if low is None else low, "u_max": high, "u_mean": high}
    return TracedBranch(
        **{"parent": None, "depth": 0, "ends": ["range", "range"]} | fields,
        id=number,
        range=(x.min(), x.max()),
        stable=stable,
        kinds=[marked.get(row, "") for row in range(len(x))],
        columns={name: 0 * x + values for name, values in table.items()},
    )


def diagram(*branches, **fields):
    usual = {"status": "completed", "title": "", "parameter": "p", "range": (0, 1), "logarithmic": False, "points": []}
    return Diagram(**usual | fields, branches=list(branches), unexplored=0, nodes=1, ranks=1, seconds=0, warnings=[])


def curve(kind, *values, stable=None, points=()):
    flags = stable or [True] * len(values)
    return TracedCurve(kind=kind, branch=0, values=list(values), stable=flags, ends=["range"] * 2, points=list(points))


def oscillating(supercritical=True, **fields):
    steady = branch(0, [0, 0.2, 0.4, 1], 2, [(0, 0.4)], marked={2: "hopf"})
    cycle = branch(
        1,
        [0.4, 0.6, 0.8, 0.9],
        [2, 3, 3.5, 3.6],
        [(0.4, 0.8)],
        low=[2, 1, 0.5, 0.4],
        marked={0: "hopf", 2: "flip"},
        columns={"period": [6, 7, 9, 20]},
        kind="cycle",
        parent=0,
        ends=["parent", "homoclinic"],
    )
    points = [SpecialPoint("hopf", 0.4, 0, 1, 1, supercritical=supercritical), SpecialPoint("flip", 0.8, 1, 1, 0)]
    return diagram(steady, cycle, points=points, **fields)


def bistable(*curves, **fields):
    lower, upper = branch(0, [0, 0.3, 0.7], 1, [(0, 0.7)]), branch(1, [0.3, 0.7, 1], 2, [(0.3, 1)])
    return diagram(lower, upper, second=PLANE, curves=list(curves), **fields)


def drawn(axes, gid):
    (artist,) = (artist for artist in axes.get_children() if artist.get_gid() == gid)
    return artist


def keys(figure):
    return [text.get_text() for legend in figure.legends for text in legend.texts]


def shaded(found):
    shapes = [(name, shapely.Polygon(rings[0], rings[1:])) for name, rings in regions(found, found.second, Affine2D())]
    return sorted((name, round(shape.area, 2)) for name, shape in shapes)


def test_a_cycle_has_its_range_and_period_and_is_bold_where_stable():
    figure = draw_diagram(oscillating(), "u")
    densities, periods = figure.axes
    bold, thin = drawn(densities, "stable-1"), drawn(densities, "unstable-1")
    assert [part[:, 1].tolist() for part in bold.get_segments()] == [[2, 3, 3.5], [2, 1, 0.5]]
    assert [part[:, 0].tolist() for part in thin.get_segments()] == [[0.8, 0.9]] * 2
    assert bold.get_linewidth()[0] > 1.8 * thin.get_linewidth()[0]
    assert drawn(densities, "range-1").get_paths()[0].get_extents().extents == approx([0.4, 0.5, 0.8, 3.5])
    assert periods.get_ylabel() == "period" and drawn(periods, "stable-1").get_segments()[0][:, 1].tolist() == [6, 7, 9]
    assert sorted(text.get_text() for text in densities.texts) == ["Hom", "H−", "PD"]
    assert drawn(densities, "supercritical").get_markerfacecolor() == "black"
    assert {"stable cycle", "unstable steady state", "H−: supercritical Hopf", "Hom: homoclinic"} < {*keys(figure)}


def test_labels_keep_clear_of_each_other_and_of_markers():
    marked = dict(enumerate(["fold", "hopf", "branch", "torus", "sideband"], start=1))
    close = branch(0, [0, 0.5, 0.505, 0.51, 0.515, 0.52, 1], 1, [(0, 0.5)], marked=marked)
    points = [SpecialPoint("hopf", 0.505, 0, 1, 1, supercritical=False)]
    (axes,) = draw_diagram(diagram(close, points=points), "u").axes
    for text in axes.texts:
        text.arrowprops = text.arrow_patch = None  # a leader line would count in its extent
    boxes = [text.get_window_extent() for text in axes.texts]
    markers = axes.transData.transform(np.concatenate([line.get_xydata() for line in axes.lines]))
    assert sorted(text.get_text() for text in axes.texts) == ["BP", "H+", "LP", "NS", "SB"]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert not any(box.count_contains(markers) for box in boxes)
    assert drawn(axes, "subcritical").get_markerfacecolor() == "white"


def test_a_crowd_has_markers_only_where_it_is_stable_and_no_labels():
    x = np.linspace(0, 1, 101)
    crowd = branch(0, x, x, [(0, 0.295)], marked=dict.fromkeys(range(101), "fold"))
    (axes,) = draw_diagram(diagram(crowd, points=[SpecialPoint("fold", p, 0, 1, 0) for p in x]), "u").axes
    assert drawn(axes, "fold").get_xdata() == approx(x[:30]) and not axes.texts


def test_what_lies_between_two_stable_points_may_be_unstable():
    assert stable_pieces(branch(0, [0, 0.4, 0.6, 1], 1, [(0, 0.4), (0.6, 1)])).tolist() == [True, False, True]


@pytest.mark.parametrize(
    "kind, columns, axes",
    [
        ("steady", {"period": [1, 2], "speed": [1, 2]}, ["max of u", "mean of u"]),  # a user's observables
        ("wave", {"speed": [1, 2]}, ["u, min and max", "speed"]),
        ("orbit", {"period": 1}, ["u, min and max"]),
        ("orbit", {"period": [1, 2]}, ["u, min and max", "period"]),
    ],
)
def test_each_kind_has_its_panels(kind, columns, axes):
    found = diagram(branch(0, [0, 1], 2, [], low=1, kind=kind, columns=columns))
    assert [quantity.note.format(quantity.name) for quantity in quantities(found, "u")] == axes


def test_what_is_stable_is_named():
    found = oscillating()
    ends = {"marked": {0: "flip"}, "ends": ["parent", "range"]}
    doubled = branch(2, [0.8, 1], 4, [(0.8, 1)], low=1, kind="cycle", parent=1, **ends)
    empty, pattern = branch(3, [0, 1], 0, [(0, 0.1)]), branch(4, [0, 0.55, 1], 2, [(0.5, 0.6)], low=1)
    found = replace(found, branches=[*found.branches, doubled, empty, pattern])
    assert [stable_at(found, p) for p in (0.05, 0.55, 0.9)] == [
        "empty state + steady state",
        "non-uniform steady state + cycle",
        "period-2 cycle",
    ]
    prey = branch(0, [0, 1], 1, [(0, 1)], columns=dict.fromkeys(["v_min", "v_max", "v_mean"], 0))
    assert stable_at(diagram(prey), 0.5) == "steady state without v"


LEFT, RIGHT = curve("fold", (0.3, 0), (0.3, 1)), curve("fold", (0.7, 0), (0.7, 1))
ONE, TWO = "steady state", "2 steady states"


@pytest.mark.parametrize(
    "found, expected",
    [
        (bistable(LEFT, RIGHT), [(TWO, 0.4), (ONE, 0.3), (ONE, 0.3)]),
        (bistable(curve("fold", (0.1, 1), (0.5, 0), (0.9, 1))), [(TWO, 0.4), (ONE, 0.3), (ONE, 0.3)]),
        (bistable(LEFT, RIGHT, curve("hopf", (0, 0.8), (0.3, 0.8))), [(TWO, 0.4), (ONE, 0.24), (ONE, 0.3)]),
        (bistable(LEFT), [(ONE, 0.3)]),
        (bistable(LEFT, RIGHT, curve("hopf", (0, 0.8), (0.2, 0.8))), [(TWO, 0.4), (ONE, 0.3)]),
        (bistable(LEFT, replace(RIGHT, stable=[False, False])), [(ONE, 0.3)]),
        (bistable(LEFT, RIGHT, status="stopped"), []),
        (diagram(branch(0, [0, 1], 1, [(0, 1)]), second=PLANE), []),
    ],
    ids=["strips", "cusp", "off the slice", "conflict", "leak", "no border", "stopped", "no curves"],
)
def test_only_regions_that_the_slice_decides_are_shaded(found, expected):
    assert shaded(found) == expected


@pytest.mark.parametrize("gap, expected", [(0.004, [("wave", 0.32)]), (0.05, [])])
def test_a_balloon_is_shaded_if_its_sides_nearly_meet(gap, expected):
    wave = branch(0, [0, 0.3, 0.5, 0.7, 1], 2, [(0.3, 0.7)], low=1, kind="wave")
    sides = [curve("sideband", (0.5 + s * gap, 0.1), (0.5 + s * 0.2, 0.5), (0.5 + s * 0.28, 1)) for s in (-1, 1)]
    assert shaded(diagram(wave, second=PLANE, curves=sides)) == expected


def test_the_plane_on_a_logarithmic_axis_with_a_users_words():
    words, meeting = r"$\x$ <b>", CodimensionTwoPoint("bogdanov-takens", (0.7, 50))
    right = curve("fold", (0.7, 1), (0.7, 50), (0.7, 100), stable=[True, True, False], points=[meeting])
    found = bistable(curve("fold", (0.3, 1), (0.3, 100)), right, title=words, parameter=words)
    figure = draw_diagram(replace(found, second=SecondParameter(words, (1, 100), True, 10)), "u")
    plane = figure.axes[-1]
    assert plane.get_yscale() == "log" and drawn(plane, "slice").get_ydata() == [10, 10]
    assert drawn(plane, "unstable-fold").get_segments()[0].tolist() == [[0.7, 50], [0.7, 100]]
    assert sorted(patch.get_label() for patch in plane.patches) == [TWO, ONE, ONE]
    assert {"BT", "LP", TWO} < {text.get_text() for text in plane.texts}
    assert all(0 < box.x0 < box.x1 < figure.bbox.width for box in (key.get_window_extent() for key in figure.legends))
    assert r"slice at \$\x\$ <b> = 10" in keys(figure)
    assert b"<image" not in figure.as_bytes("svg")


def test_a_diagram_stopped_before_any_branch_says_so():
    found = diagram(status="stopped")
    assert draw_diagram(found, "u").get_suptitle() == "stopped before the end"
    assert "0 branches" in found._repr_html_()


def test_modes_give_a_waves_speed_and_a_sidebands_angle(monkeypatch):
    monkeypatch.setattr(modes, "draw_field", lambda *_, **__: None)
    found = SimpleNamespace(
        eigenvalues=[0.1 - 2j, -1 + 0j], angles=[1.5, 0], speed=0.25, leaders=["u", "u"], multipliers=[], absent=[]
    )
    found.title, found.state = "", SimpleNamespace(species=["u"])
    figure = modes.draw_modes(None, found, np.ones((1, 2)), np.ones((2, 1, 2)))
    assert [axes.get_title("left") for axes in figure.axes[1:]] == [
        "the wave, with speed 0.25",
        "mode 1: 0.1 ± 2i\nsideband at angle 1.5",
        "mode 2: -1",
    ]
