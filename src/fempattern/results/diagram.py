"""The records of a bifurcation diagram, which `continue` returns, and its tables."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from fempattern.results.display import Shown
from fempattern.results.findings import Band
from fempattern.results.folder import FORMAT
from fempattern.results.records import BULK, to_csv
from fempattern.runtime.arrays import Floats
from fempattern.runtime.versions import versions


@dataclass(frozen=True)
class SpecialPoint:
    """A bifurcation on a branch, or a value that was asked for."""

    kind: str
    """branch, fold, hopf, flip, torus, sideband or mark."""
    value: float
    branch: int
    multiplicity: int
    """Of the eigenvalue that crosses; of the pair, at a Hopf point."""
    frequency: float
    period: float | None = None
    """Of a cycle or an orbit, or of the cycles that a Hopf point gives birth to."""
    speed: float | None = None
    multipliers: tuple[complex, ...] = ()
    """The leading ones, by falling modulus, without a cycle's trivial 1."""
    supercritical: bool | None = None
    """Of a Hopf point, if its cubic terms decide."""
    frame: int | None = None
    """Which one holds it, in its branch's folder."""


@dataclass(frozen=True, kw_only=True)
class TracedBranch:
    id: int
    kind: str = "steady"
    """steady, cycle, orbit or wave."""
    parent: int | None
    """None for branch 0, and for one that was seeded."""
    depth: int
    range: Band
    stable: list[Band]
    ends: list[str]
    """Why it stops, at its first row and at its last."""
    kinds: list[str] = field(repr=False, compare=False, metadata=BULK)
    """Of each row, if it is a special point."""
    columns: dict[str, Floats] = field(repr=False, compare=False, metadata=BULK)
    """Its part of diagram.csv."""


@dataclass(frozen=True)
class CodimensionTwoPoint:
    kind: str
    """cusp, bogdanov-takens, or resonance, where a critical multiplier is double."""
    values: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class TracedCurve:
    """One special point, followed in both parameters."""

    kind: str
    """That of the point, or homoclinic."""
    branch: int
    """On which the point was found."""
    values: list[tuple[float, float]]
    stable: list[bool]
    """For each pair of values, whether no other mode grows, so that stability is won or lost there."""
    ends: list[str]
    points: list[CodimensionTwoPoint]


@dataclass(frozen=True)
class SecondParameter:
    parameter: str
    range: Band
    logarithmic: bool
    value: float
    """At which the branches were traced."""


@dataclass(frozen=True, kw_only=True)
class Diagram(Shown):
    """What `continuation` finds: branches, their special points, and the curves of those in two parameters."""

    format: int = FORMAT
    versions: dict[str, str] = field(default_factory=versions)
    status: str
    """completed, or stopped if it holds only what had been traced by then."""
    title: str
    parameter: str
    range: Band
    logarithmic: bool
    branches: list[TracedBranch]
    points: list[SpecialPoint]
    second: SecondParameter | None = None
    curves: list[TracedCurve] = field(default_factory=list)
    unexplored: int
    """Branch points within the depth that the limit on branches left out."""
    nodes: int
    ranks: int
    seconds: float
    warnings: list[str]
    assembly: str = "tuned"
    terms: str | None = None
    """The name of the function that gave it terms of a user's own."""
    files: list[str] = field(default_factory=list)


def branch_rows(branch: TracedBranch) -> Iterator[list[object]]:
    """Counts are whole numbers, and what is missing is blank."""
    whole = [name in ("stable", "unstable_modes", "frame") for name in branch.columns]
    for kind, *row in zip(branch.kinds, *(column.tolist() for column in branch.columns.values()), strict=True):
        yield [
            branch.id,
            kind,
            *("" if x != x else int(x) if count else x for x, count in zip(row, whole, strict=True)),
        ]


def points_table(diagram: Diagram) -> str:
    names = ["kind", "value", "branch", "multiplicity", "frequency", "period", "speed", "supercritical", "frame"]
    cells = ([getattr(point, name) for name in names] for point in diagram.points)
    return to_csv(names, ([int(cell) if isinstance(cell, bool) else cell for cell in row] for row in cells))


def curves_table(diagram: Diagram, second: SecondParameter) -> str:
    rows = (
        [number, curve.kind, *values, int(stable), next((p.kind for p in curve.points if p.values == values), "")]
        for number, curve in enumerate(diagram.curves)
        for values, stable in zip(curve.values, curve.stable, strict=True)
    )
    return to_csv(["curve", "kind", diagram.parameter, second.parameter, "stable", "point"], rows)
