"""What each result tells a person, in paragraphs and tables that a terminal, a page or a notebook can show."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from textwrap import fill
from typing import TYPE_CHECKING

from fempattern.results.blocks import Block, table

if TYPE_CHECKING:
    from fempattern.results.diagram import Diagram, SpecialPoint
    from fempattern.results.findings import Band, Conserved, Modes, Scan, Stability, Threshold, UniformState
    from fempattern.results.members import Sweep
    from fempattern.results.summary import SpeciesSummary, StateSummary, Summary

_POINTS = {
    "branch": "branch point",
    "fold": "fold",
    "hopf": "Hopf point",
    "flip": "flip",
    "torus": "torus point",
    "sideband": "sideband point",
}
_WIDTH, _MOST_COLUMNS, _MOST_ROWS = 100, 10, 32
_OPENINGS = {
    "stable": "is stable: every small disturbance fades, and no pattern grows from it",
    "unstable": "is unstable even when well mixed, so the populations move away from it",
    "hopf": "gives way to cycles that are in step everywhere (a Hopf instability)",
    "turing": "breaks into a stationary pattern (a Turing instability)",
    "turing-hopf": "both cycles and breaks into a pattern (Turing-Hopf), so either may win",
    "wave": "breaks into travelling or standing waves",
    "ill-posed": "is ill-posed: the shorter a wave, the faster it grows. A kernel in its taxis cures that, or a "
    "term of higher order that damps",
    "undetermined": "gets no verdict: a rate has no slope there, as u*v/(u + v) has none at 0. Try a run from near it",
}
_NOT_COUNTED = (
    "Growth depends on direction, so the modes that fit are counted only on a rectangle of moderate size that is "
    "periodic or has no Dxy. For any other landscape, use `fempattern modes`."
)
_FAILURES = {
    "trace": "The trace condition fails: taxis drives the instability.",
    "determinant": "The determinant condition fails, as in Turing's mechanism.",
}
_listing = partial(table, most=25)


def run(summary: "Summary") -> list[Block]:
    nodes = f"{summary.nodes:,} node{'s' * (summary.nodes > 1)}"
    ranks = f" and {summary.ranks} ranks" if summary.ranks > 1 else ""
    verb = {"completed": "Reached", "stopped": "Stopped early at", "failed": "Failed at"}[summary.status]
    return [
        f"{verb} t = {summary.time:.8g} in {summary.steps:,} {summary.method} steps on {nodes}{ranks}, "
        f"in {sum(summary.seconds.values()):.1f} s.",
        summary.error or "",
        *_densities(summary),
    ]


def _densities(found: "StateSummary | Summary") -> list[Block]:
    rows = [(name, s.min, s.max, s.mean, s.total, s.wavenumber, _pattern(s)) for name, s in found.species.items()]
    scalars = found.pools | found.observables
    return [
        table(("species", "min", "max", "mean", "total", "wavenumber", "pattern"), rows),
        table((), ((name, "undefined" if value is None else value) for name, value in scalars.items())),
    ]


def _pattern(species: "SpeciesSummary") -> str:
    counts = {"spots": species.spots, "holes": species.holes}
    return f"{species.pattern} ({counts[species.pattern]})" if species.pattern in counts else species.pattern or ""


def stability(found: "Stability") -> list[Block]:
    parts: list[Block] = [fill(note, _WIDTH) for note in found.notes]
    habitats = [(habitat, list(states)) for habitat, states in groupby(found.states, lambda state: state.habitat)]
    for habitat, states in habitats:
        heading = f"In {', '.join(habitat)}, the" if len(habitats) > 1 else "The"
        parts.append(fill(" ".join(_verdict(heading, states[0])), _WIDTH))
        parts += _states(states)
        if patches := states[0].patches:
            parts.append(table(("patch", *states[0].values), ((name, *row.values()) for name, row in patches.items())))
    if not habitats:
        parts.append(
            "No uniform state with non-negative densities was found. If you know of one, give a species a 'guess'."
        )
    for scan in found.scans:
        parts += _scanned(found, scan)
    return parts


def _states(states: "Sequence[UniformState]") -> Iterator[Block]:
    """Of very many, those that do not grow when well mixed are shown before the rest."""
    wide = len(states[0].values) > _MOST_COLUMNS
    shown = sorted(sorted(range(len(states)), key=lambda n: n > 0 and states[n].kind == "unstable")[:_MOST_ROWS])
    rows = [
        (*(_members(s.values) if wide else s.values.values()), s.kind, s.growth_rate, s.wavenumber, s.frequency)
        for s in map(states.__getitem__, shown)
    ]
    heading = ("species", "absent") if wide else states[0].values
    yield table((*heading, "kind", "growth rate", "wavenumber", "frequency"), rows)
    if wide or len(shown) < len(states):
        yield f"The files, and --json, hold all {len(states):,} states with their densities."


def _members(values: Mapping[str, float]) -> tuple[int, str]:
    absent = [name for name, value in values.items() if not value]
    return len(values) - len(absent), _abridged(absent, 5)


def _abridged(words: Sequence[str], most: int) -> str:
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def _verdict(heading: str, state: "UniformState") -> Iterator[str]:
    what = "orbit that starts each season at" if state.season else "state"
    neutral = state.kind == "stable" and not state.isolated
    opening = "is stable: no small disturbance grows, and so no pattern" if neutral else _OPENINGS[state.kind]
    yield f"{heading} {what} {_assignments(state.values)} {opening}."
    if state.conserved:
        yield f"The model keeps {_sums(state.conserved)}, so states with other totals are left out."
    if state.degenerate:
        yield "It is marginal, or one of a line of states. The initial values or a 'guess' choose among those."
    if state.kind not in ("stable", "ill-posed", "undetermined"):
        shape = {0: "is uniform", math.inf: "is at the finest scales"}.get(
            state.wavenumber, f"has a wavelength of {state.wavelength:.4g}"
        )
        period = f", with a period of {2 * math.pi / state.frequency:.4g}" if state.frequency else ""
        yield f"The fastest mode {shape}, and doubles in a time of {math.log(2) / state.growth_rate:.3g}{period}."
    if state.direction is not None:
        yield f"Its wave vector is at {state.direction:.4g}\u00b0 from the x axis, and k below is along that."
    for name, bands in (("Stationary", state.bands), ("Oscillating", state.waves)):
        if bands:
            yield f"{name} modes grow for k {' and '.join(map(_band, bands))}."
    yield from map(_FAILURES.__getitem__, state.fails)
    if state.kind in ("turing", "turing-hopf", "wave"):
        if state.fitting_count is None:
            if state.direction is not None:
                yield _NOT_COUNTED
        elif not state.fitting_count:
            yield "None of them fits the domain."
        elif not state.fitting:
            yield f"About {state.fitting_count:,} of them fit the landscape."
        else:
            numbers = [mode.numbers[0] if len(mode.numbers) == 1 else tuple(mode.numbers) for mode in state.fitting[:6]]
            more = " and others" if state.fitting_count > len(numbers) else ""
            listed = ", ".join(map(str, numbers))
            yield f"The domain holds {state.fitting_count:,}; fastest first, they are number {listed}{more}."


def _sums(laws: "Sequence[Conserved]") -> str:
    return " and ".join(f"{_weighted(law.weights)} = {law.total:.6g}" for law in laws)


def _weighted(weights: Mapping[str, float]) -> str:
    terms = (name if abs(weight) == 1 else f"{abs(weight):.6g} {name}" for name, weight in weights.items())
    signed = (f"{'-' if weight < 0 else '+'} {term}" for weight, term in zip(weights.values(), terms, strict=True))
    return " ".join(signed).removeprefix("+ ")


def _band(band: "Band") -> str:
    return f"above {band[0]:.6g}" if band[1] == math.inf else f"from {band[0]:.6g} to {band[1]:.6g}"


def _scanned(found: "Stability", scan: "Scan") -> list[Block]:
    ranges = " and ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in found.varied.items())
    where = f", in {', '.join(scan.habitat)}" if len(found.scans) > 1 else ""
    if len(found.varied) == 1:
        thresholds = [threshold for threshold in found.thresholds if threshold.habitat == scan.habitat]
        return (
            [f"Thresholds for {ranges}{where}:", _thresholds(thresholds)]
            if thresholds
            else [f"Thresholds for {ranges}{where}: none."]
        )
    shares = ", ".join(f"{share:.0%} {kind}" for kind, share in scan.shares.items())
    kinds = ", ".join(dict.fromkeys(curve.kind for curve in scan.curves)) or "none"
    text = fill(f"The map of {ranges}{where} is {shares}. Its curves: {kinds}.", _WIDTH)
    return [text, "They meet at:", _thresholds(scan.points)] if scan.points else [text]


def _thresholds(thresholds: "Sequence[Threshold]") -> Block:
    rows = [
        (
            t.kind,
            *(f"{value:.9g}" for value in t.parameters.values()),
            t.wavenumber,
            t.frequency,
            _assignments(t.values),
        )
        for t in thresholds
    ]
    return table(("kind", *thresholds[0].parameters, "wavenumber", "frequency", "state"), rows)


def modes(found: "Modes") -> list[Block]:
    what = "orbit" if found.method == "newton-krylov" else "steady state" if found.speed is None else "wave"
    endless = ", repeated for ever," * bool(found.angles)
    rows = [
        (
            number,
            value.real,
            abs(value.imag),
            leader,
            *(abs(m) for m in found.multipliers[number - 1 : number]),
            *found.angles[number - 1 : number],
        )
        for number, (value, leader) in enumerate(zip(found.eigenvalues, found.leaders, strict=True), start=1)
    ]
    heading = (
        "mode",
        "growth rate",
        "frequency",
        "led by",
        *["|multiplier|"] * bool(found.multipliers),
        *["angle"] * bool(found.angles),
    )
    return [
        fill(f"The {what} on {found.nodes:,} nodes{endless} {_outlook(found)}", _WIDTH),
        "" if found.speed is None else f"Its speed is {found.speed:.7g}, towards greater x.",
        "Newton's method stalled, so long implicit steps led to it." if found.method == "pseudo-transient" else "",
        *_densities(found.state),
        table(heading, rows),
    ]


def _outlook(found: "Modes") -> str:
    absent = f" So {' and '.join(found.absent)} cannot invade it." if found.absent else ""
    if found.kind == "stable":
        return f"is stable: every small disturbance fades.{absent}"
    if found.stable_given_totals:
        return f"is neutral only because the means keep {_sums(found.conserved)}. All else fades.{absent}"
    if found.kind == "neutral":
        return (
            "is neutral: nothing grows, but one disturbance does not fade. A conserved total or a symmetry does that."
        )
    value, leader = found.eigenvalues[0], found.leaders[0]
    period = f", with a period of {2 * math.pi / abs(value.imag):.4g}" if found.kind == "oscillating" else ""
    invasion = f" So {leader} can invade it." if leader in found.absent else ""
    return f"is unstable: a disturbance doubles in a time of {math.log(2) / value.real:.3g}{period}.{invasion}"


def _assignments(values: Mapping[str, float]) -> str:
    return _abridged([f"{name}={value:.6g}" for name, value in values.items()], _MOST_COLUMNS)


def diagram(found: "Diagram") -> list[Block]:
    (low, high), name = found.range, found.parameter
    kinds = Counter(point.kind for point in found.points)
    stretches = [
        [f"{branch.id}-{number}", branch.kind, f"{first:.7g}", f"{last:.7g}"]
        for branch in found.branches
        for number, (first, last) in enumerate(branch.stable)
    ]
    counts = [(len(found.branches), "branch"), (len(stretches), "stable stretch")]
    counts += [
        (kinds[kind], noun) for kind, noun in _POINTS.items() if kinds[kind] or kind in ("branch", "fold", "hopf")
    ]
    points = [
        [
            _point_name(p),
            f"{p.value:.7g}",
            p.branch,
            p.multiplicity or "",
            p.frequency or "",
            _digits(p.period),
            _digits(p.speed),
            abs(p.multipliers[0]) if p.multipliers else "",
        ]
        for p in found.points
    ]
    homoclinic = [
        f"Branch {branch.id} ends on a homoclinic orbit at {name} = {next(iter(branch.columns.values()))[end]:.7g}."
        for branch in found.branches
        for end in (0, -1)
        if branch.ends[end] == "homoclinic"
    ]
    heading = "point", name, "branch", "multiplicity", "frequency", "period", "speed", "|multiplier|"
    return [
        fill(f"From {name} = {low:g} to {high:g}: {', '.join(_counted(*count) for count in counts)}.", _WIDTH),
        _listing(("stable", "kind", f"from {name}", "to"), stretches),
        _listing(*_without_blank_columns(heading, points)),
        "\n".join(homoclinic),
        *(_curves(found, found.second.parameter) if found.second else ()),
    ]


def _curves(found: "Diagram", second: str) -> list[Block]:
    ends = [
        [number, curve.kind, *(f"({p:.6g}, {q:.6g})" for p, q in (curve.values[0], curve.values[-1]))]
        for number, curve in enumerate(found.curves)
    ]
    points = [
        [point.kind, *map(_digits, point.values), number]
        for number, curve in enumerate(found.curves)
        for point in curve.points
    ]
    return [
        _listing(("curve", "kind", f"from ({found.parameter}, {second})", "to"), ends),
        _listing(("point", found.parameter, second, "curve"), points),
    ]


def _point_name(point: "SpecialPoint") -> str:
    return point.kind + {None: "", True: ", supercritical", False: ", subcritical"}[point.supercritical]


def _digits(value: float | None) -> str:
    return "" if value is None else f"{value:.7g}"


def _without_blank_columns(
    heading: Sequence[str], rows: Sequence[Sequence[object]]
) -> tuple[list[str], list[list[object]]]:
    used = [k for k in range(len(heading)) if any(row[k] != "" for row in rows)]
    return [heading[k] for k in used], [[row[k] for k in used] for row in rows]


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
