"""What `continue` and `sweep` tell a person."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fempattern.results.wording.blocks import Block, table

if TYPE_CHECKING:
    from fempattern.results.diagram import Diagram
    from fempattern.results.members import Sweep

_LISTED = 25


def diagram(found: "Diagram") -> list[Block]:
    (low, high), name = found.range, found.parameter
    stretches = [(b.id, n, *stretch) for b in found.branches for n, stretch in enumerate(b.stable)]
    kinds = Counter(point.kind for point in found.points)
    counts = [(len(found.branches), "branch"), (len(stretches), "stable stretch")]
    counts += [
        (kinds[kind], noun) for kind, noun in (("branch", "branch point"), ("fold", "fold"), ("hopf", "Hopf point"))
    ]
    points = [(p.kind, f"{p.value:.7g}", p.branch, p.multiplicity, p.frequency or "") for p in found.points]
    return [
        f"From {name} = {low:g} to {high:g}: {', '.join(_counted(*count) for count in counts)}.",
        _listing(("stable", f"from {name}", "to"), [(f"{b}-{n}", f"{a:.7g}", f"{z:.7g}") for b, n, a, z in stretches]),
        _listing(("point", name, "branch", "multiplicity", "frequency"), points),
    ]


def sweep(found: "Sweep") -> list[Block]:
    outcomes = ", ".join(
        f"{count:,} {name}" for name, count in (found.outcomes | {"failed": found.failed}).items() if count
    )
    shown = (
        ["kind", "growth_rate", "wavenumber"]
        if found.series is None
        else ["direction", "settled", "period", "low", "high"]
    )
    shown += [
        "front_speed",
        *(name for row in found.rows[:1] for name in row if name.endswith(("_pattern", "_wavenumber"))),
    ]
    names = [name for name in (*found.varied, *shown[:8]) if any(row.get(name) is not None for row in found.rows)]
    basins = [
        (a.id, *map(_cell, a.parameters.values()), a.settled, a.period or "", a.count, f"{a.share:.1%} ± {a.error:.1%}")
        for a in found.attractors
    ]
    return [
        f"{_counted(found.members, 'member')}: {outcomes}.",
        _listing(("attractor", *found.attractors[0].parameters, "settled", "period", "members", "share"), basins)
        if basins
        else _listing(names, [[_cell(row[name]) for name in names] for row in found.rows]),
    ]


def _cell(value: object) -> object:
    return "" if value is None else value if isinstance(value, float) else str(value)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("ch") else "s")


def _listing(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> Block:
    return table(heading, rows, _LISTED)
