"""Does a sweep's members, in any process, and leaves a file for each."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from fempattern.analysis.census import census, census_columns
from fempattern.analysis.linear.media import Media
from fempattern.analysis.linear.screen import Finding, Screen
from fempattern.analysis.linear.variation import as_parameters
from fempattern.analysis.outcome.front import front_speed
from fempattern.analysis.outcome.history import History, chosen_series
from fempattern.analysis.outcome.settling import pulses, settling, signature
from fempattern.analysis.pattern import Relief
from fempattern.analysis.wavenumber import power_spectra
from fempattern.arrays import Floats
from fempattern.case.case import Case
from fempattern.errors import FempatternError, InputError
from fempattern.fem.collection import Nodes
from fempattern.fem.discretisation import lay_out
from fempattern.fem.options import petsc_options
from fempattern.parallel import SELF
from fempattern.problem import Problem, preflight, prepare, require_end, require_model
from fempattern.results.findings import distinct_names
from fempattern.results.folder import Folder, member_name
from fempattern.results.members import Row, read_arrays, write_members
from fempattern.solve.calendar import season_of
from fempattern.solve.journey import journey
from fempattern.solve.scales import rates
from fempattern.sweeps.plan import Member, Plan

_COURSE = 400
_MEASURES = ("pattern", "wavenumber", "spots", "holes")
_OUTCOME = ("settled", "period", "seasons", "low", "high", "maxima", "pulse_interval", "front_speed", "attractor")
_VERDICT = ("kind", "growth_rate", "wavenumber", "frequency")
_OWN = ("member", "replicate", "direction", "status", "t", "reason", *_OUTCOME)


class Worker(ABC):
    columns: list[str]

    def __init__(self, case: Case, folder: Folder, allow_ill_posed: bool, petsc: str) -> None:
        self.plan, self.folder, self._allow_ill_posed, self._petsc = Plan(case), folder, allow_ill_posed, petsc

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), (self.plan.case, self.folder, self._allow_ill_posed, self._petsc)

    @abstractmethod
    def check(self) -> list[str]:
        """Refuse what would fail every member, and compile what they all need. It gives any warnings."""

    @abstractmethod
    def files(self, task: range) -> range:
        """The numbers of the files that a task leaves."""

    @abstractmethod
    def __call__(self, task: range) -> None: ...

    @cached_property
    def keys(self) -> list[str]:
        """The columns of the varied keys."""
        return self._names[0]

    @property
    @abstractmethod
    def _names(self) -> tuple[list[str], list[str]]: ...

    def _row(self, member: Member, found: Row | FempatternError) -> Row:
        row = {"member": member.number, **dict(zip(self.keys, member.values.values(), strict=True))}
        row |= {"replicate": member.replicate, "direction": member.direction}
        row |= (
            {"status": "failed", "reason": str(found)}
            if isinstance(found, FempatternError)
            else {"status": "completed", **found}
        )
        return {
            name: None if isinstance(value := row.get(name), float) and math.isnan(value) else value
            for name in self.columns
        }


class Runner(Worker):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        case, options = self.plan.example, self.plan.options
        require_end(case)
        self.series = chosen_series(case)
        measures = [f"{species.name}_{name}" for species in case.species for name in _MEASURES if case.domain]
        self.columns = ["member", *self.keys, "replicate", *["direction"] * (options.carry != "none"), "status", "t"]
        self.columns += [*self._names[1], *_OUTCOME, *measures, "reason"]
        self._latest: tuple[dict[str, Any], Problem] | None = None

    @cached_property
    def _names(self) -> tuple[list[str], list[str]]:
        case = self.plan.example
        taken = [*_OWN, *(f"{species.name}_{name}" for species in case.species for name in _MEASURES)]
        return distinct_names(case, self.plan.keys, census_columns(case), taken)

    def check(self) -> list[str]:
        errors = []
        for number in dict.fromkeys([0, self.plan.size // 2, self.plan.size - 1]):
            try:
                return list(self.problem(self.plan.member(number)).warnings)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def files(self, task: range) -> range:
        return task

    def __call__(self, task: range) -> None:
        carried = None
        for number in task:
            if (self.folder.path / member_name(number)).exists():
                carried = read_arrays(self.folder, number).get("state", carried)
                continue
            member, arrays = self.plan.member(number), dict[str, Floats]()
            try:
                with petsc_options(self._petsc):
                    found, arrays = self._run(member, carried)
                row = self._row(member, found)
            except FempatternError as error:
                row = self._row(member, error)
            write_members(self.folder, number, [row], arrays)
            carried = arrays.get("state", carried)

    def problem(self, member: Member) -> Problem:
        """Replicates share theirs, and members with one domain share its graph."""
        if self._latest is None or self._latest[0] != member.values:
            problem = prepare(self.plan.case_of(member), SELF, like=self._latest and self._latest[1], quiet=True)
            if problem.system.equations.drifters:
                preflight(problem, self._allow_ill_posed, sizes=False)
            self._latest = member.values, problem
        return self._latest[1]

    def _run(self, member: Member, carried: Floats | None) -> tuple[Row, dict[str, Floats]]:
        problem = self.problem(member)
        system, case, nodes = problem.system, problem.system.equations.case, Nodes(problem.system.graph)
        u = problem.initial(case.seed + member.replicate)
        if carried is not None:
            if carried.shape != u.shape:
                raise case.document.error(
                    ["domain"], "its mesh has changed, so no state can be carried. Fix its 'cells'."
                )
            # Without fresh noise, a state that has become uniform or empty would stay so, stable or not.
            u = nodes.scatter(carried) + problem.initial(case.seed + member.number) - problem.initial(None)
            u = system.hold(0, np.where(system.signed[:, None], u, np.abs(u)))
        start = u
        t, u, history = journey(system, case.time, start, lambda: History(system))
        season = case.time.season
        with suppress(InputError):
            season = season_of(system)
        kind, period = settling(
            history, season, case.time.tolerance, max(rates(system, state)[0] for state in (start, u))
        )
        row: Row = {
            "t": t,
            **dict(zip(self._names[1], census(system, t, u), strict=True)),
            "settled": kind,
            "period": period,
        }
        row["seasons"] = round(period / season) if season and kind == "periodic" else None
        if kind == "steady" or not history.times:
            row["low"] = row["high"] = row[self._names[1][census_columns(case).index(self.series)]]
        else:
            row |= dict(zip(("low", "high", "maxima", "pulse_interval"), pulses(history, period), strict=True))
        course, state = np.array(history.course), nodes.gather(u)
        arrays = {
            "state": state,
            "peaks": np.abs(course[:, 1:]).max(axis=0),
            "course": course[:: len(course) // _COURSE + 1],
        }
        if history.times:
            arrays["signature"] = signature(history)
        return row | (self._measures(problem, u, history) if state.shape[1] > 1 else {}), arrays

    def _measures(self, problem: Problem, u: Floats, history: History) -> Row:
        assert problem.atlas is not None
        graph, species = problem.system.graph, problem.system.equations.case.species
        nodes, row = Nodes(graph), dict[str, Any]()
        relief = Relief(problem.atlas, nodes.labels, nodes.gather(graph.mass[None])[0])
        for one, field, power in zip(species, nodes.gather(u), power_spectra(graph, u[: len(species)]), strict=False):
            pattern, spots, holes = relief.pattern(field)
            values = pattern, power.peak * (pattern != "uniform"), spots, holes
            row |= {f"{one.name}_{name}": value for name, value in zip(_MEASURES, values, strict=True)}
        snapshots = [(t, nodes.gather(state)) for t, state in history.snapshots]
        order = sorted(range(len(species)), key=lambda k: self.series.rpartition("_")[0] != species[k].name)
        speeds = (front_speed(relief, [(t, state[k]) for t, state in snapshots]) for k in order)
        return row | {"front_speed": next((speed for speed in speeds if not math.isnan(speed)), None)}


class Screener(Worker):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.columns = ["member", *self.keys, "replicate", "status", *_VERDICT, *self._names[1], "reason"]

    @cached_property
    def _names(self) -> tuple[list[str], list[str]]:
        case = self.plan.example
        return distinct_names(case, self.plan.keys, [species.name for species in case.unknowns], [*_OWN, *_VERDICT])

    def check(self) -> list[str]:
        for axis in self.plan.options.vary:
            if not all(isinstance(value, int | float) and not isinstance(value, bool) for value in axis.values):
                raise self.plan.case.document.error(
                    ["sweep", "vary"], f"stability takes only numbers for {axis.key}. Give those."
                )
        self._screen(np.empty((0, len(self.keys))))
        return []

    def files(self, task: range) -> range:
        return task[:1]

    def __call__(self, task: range) -> None:
        members = list(map(self.plan.member, task))
        found = self._screen(np.array([list(member.values.values()) for member in members], dtype=np.float64))
        rows = [
            self._row(member, self._cells(one) if isinstance(one, Finding) else one)
            for member, one in zip(members, found, strict=True)
        ]
        write_members(self.folder, task[0], rows, {})

    def _cells(self, found: Finding) -> Row:
        return dict(zip([*_VERDICT, *self._names[1]], [*found[:-1], *found.values], strict=False))

    @cached_property
    def _screen(self) -> Screen:
        require_model(self.plan.example)
        values = {key: self.plan.example.number_at(key) or 0.0 for key in self.plan.keys}
        case, names = as_parameters(self.plan.example, values)
        landscape, equations = lay_out(case, SELF, lambda _: None) if case.domain or case.rasters else (None, None)
        return Screen(Media(case, landscape, equations.rasters if equations else {}, names), names)
