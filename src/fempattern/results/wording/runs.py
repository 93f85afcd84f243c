"""What a run tells a person."""

from typing import TYPE_CHECKING

from fempattern.results.wording.blocks import Block, table

if TYPE_CHECKING:
    from fempattern.results.summary import SpeciesSummary, StateSummary, Summary


def run(summary: "Summary") -> list[Block]:
    nodes = f"{summary.nodes:,} node{'s' * (summary.nodes > 1)}"
    ranks = f" and {summary.ranks} ranks" if summary.ranks > 1 else ""
    verb = {"completed": "Reached", "stopped": "Stopped early at", "failed": "Failed at"}[summary.status]
    return [
        f"{verb} t = {summary.time:g} in {summary.steps:,} {summary.method} steps on {nodes}{ranks}, "
        f"in {sum(summary.seconds.values()):.1f} s.",
        summary.error or "",
        *state(summary),
    ]


def state(found: "StateSummary | Summary") -> list[Block]:
    rows = [(name, s.min, s.max, s.mean, s.total, s.wavenumber, _pattern(s)) for name, s in found.species.items()]
    scalars = found.pools | found.observables
    return [
        table(("species", "min", "max", "mean", "total", "wavenumber", "pattern"), rows),
        table((), ((name, "undefined" if value is None else value) for name, value in scalars.items())),
    ]


def _pattern(species: "SpeciesSummary") -> str:
    counts = {"spots": species.spots, "holes": species.holes}
    return f"{species.pattern} ({counts[species.pattern]})" if species.pattern in counts else species.pattern or ""
