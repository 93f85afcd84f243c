"""Runs members, and measures what each settles to."""

import math
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fempattern.analysis.auto_resolution import with_resolution
from fempattern.analysis.measures.classification import patterns
from fempattern.analysis.measures.morphology import LevelSets, front_speed
from fempattern.analysis.measures.settling import History, chosen_series, pulses, settling, signature
from fempattern.analysis.measures.statistics import diagnostics_columns, diagnostics_row, distinct_names
from fempattern.analysis.problem import Problem, preflight, prepare, require_end
from fempattern.analysis.sweeps.plan import Member
from fempattern.analysis.sweeps.worker import OWN_COLUMNS, Row, Worker
from fempattern.case.loading import with_domain
from fempattern.fem.gathering import Nodes
from fempattern.fem.petsc_options import petsc_options, report_options, users_options
from fempattern.fem.resolution import last_frame_warnings, unresolved
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import InputError, SolveError
from fempattern.runtime.parallel import SELF
from fempattern.solve.integrate import integrate
from fempattern.solve.lsoda import is_small
from fempattern.solve.periodicity import season_of
from fempattern.solve.scales import rates
from fempattern.solve.stepper import Stepper

_COURSE = 400
_MEASURES = ("pattern", "wavenumber", "spots", "holes")
_OUTCOME = ("settled", "period", "seasons", "low", "high", "maxima", "pulse_interval", "front_speed", "attractor")


class Runner(Worker):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        case, options = self.plan.example, self.plan.options
        require_end(case)
        self.series = chosen_series(case)
        measures = [f"{species.name}_{name}" for species in case.species for name in _MEASURES if case.domain]
        self.columns = ["member", *self.keys, "replicate", *["direction"] * (options.carry != "none"), "status", "t"]
        self.columns += [*self._names[1], *_OUTCOME, *measures, "reason"]
        self._latest: tuple[tuple[dict[str, Any], int], Problem] | None = None
        self._unresolved: list[str] = []

    @cached_property
    def _names(self) -> tuple[list[str], list[str]]:
        case = self.plan.example
        taken = [
            *OWN_COLUMNS,
            "t",
            *_OUTCOME,
            *(f"{species.name}_{name}" for species in case.species for name in _MEASURES),
        ]
        return distinct_names(case, self.plan.keys, diagnostics_columns(case), taken)

    def check(self) -> list[str]:
        errors = []
        for number in dict.fromkeys([0, self.plan.size // 2, self.plan.size - 1]):
            try:
                problem = self.problem(self.plan.member(number))
                self.quick = is_small(problem.system, problem.system.equations.case.time)
                self._try_options(problem)
                return list(dict.fromkeys([*problem.warnings, *self._unresolved]))
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _try_options(self, problem: Problem) -> None:
        """The members' own warnings are not kept."""
        time, hint = problem.system.equations.case.time, "They were tried on one member's first step."
        with petsc_options(self._petsc):
            if self.quick:
                hint = "Members this small are stepped by LSODA, unless the case gives a time.method."
            elif users_options():
                with suppress(SolveError), closing(Stepper(problem.system, time, problem.start)) as stepper:
                    stepper.step(time.season or require_end(problem.system.equations.case))
            report_options(problem.warnings, hint)

    def files(self, task: range) -> range:
        return task

    def __call__(self, task: range) -> None:
        carried = None
        for number in task:
            if self.store.has(number):
                carried = self.store.arrays(number).get("state", carried)
                continue
            member, arrays = self.plan.member(number), dict[str, Floats]()
            try:
                with petsc_options(self._petsc):
                    found, arrays = self._run(member, carried)
                row = self._row(member, found)
            except (InputError, SolveError) as error:
                row = self._row(member, error)
            self.store.write(number, [row], arrays)
            carried = arrays.get("state", carried)

    def problem(self, member: Member) -> Problem:
        """Replicates share theirs, unless it has random fields, and members with one domain share its graph."""
        shift = self._reseeding(member)
        if self._latest is None or self._latest[0] != (member.values, shift):
            case = self.plan.case_of(member)
            case = replace(with_resolution(with_domain(case), SELF), seed=case.seed + shift) if shift else case
            problem = prepare(case, SELF, like=self._latest and self._latest[1], quiet=True)
            if problem.system.equations.advected:
                preflight(problem, self._allow_ill_posed, sizes=False)
            assert problem.dofmap is not None
            self._unresolved = list(unresolved(problem.system.equations, problem.dofmap.landscape, running=True))
            self._latest = (member.values, shift), problem
        return self._latest[1]

    def _reseeding(self, member: Member) -> int:
        return member.replicate * any(source.key[-1] == "random" for source in self.plan.example.sources)

    def _start(self, problem: Problem, member: Member, carried: Floats | None) -> Floats:
        system, case = problem.system, problem.system.equations.case
        seed = case.seed - self._reseeding(member)
        if carried is None:
            return problem.initial(seed + member.replicate)
        if carried.shape != problem.start.shape:
            raise case.document.error(["domain"], "its mesh has changed, so no state can be carried. Give 'cells'.")
        # Without fresh noise, a state that has become uniform or empty would stay so, stable or not.
        u = system.space.nodes.scatter(carried) + problem.initial(seed + member.number) - problem.initial(None)
        return system.space.constrain(0, np.where(system.space.signed[:, None], u, np.abs(u)))

    def _run(self, member: Member, carried: Floats | None) -> tuple[Row, dict[str, Floats]]:
        problem = self.problem(member)
        system, case, start = problem.system, problem.system.equations.case, self._start(problem, member, carried)
        t, u, history = integrate(system, case.time, start, lambda: History(system))
        season, pace = case.time.season, max(rates(system, state)[0] for state in (start, u))
        with suppress(InputError):
            season = season_of(system)
        kind, period = settling(history, season, case.time.tolerance, pace)
        row: Row = dict(zip(self._names[1], diagnostics_row(system, t, u), strict=True))
        row |= {"t": case.time.clock(t), "settled": kind, "period": period}
        row["seasons"] = round(period / season) if season and kind == "periodic" else None
        if kind == "steady" or not history.times:
            row["low"] = row["high"] = row[self._names[1][diagnostics_columns(case).index(self.series)]]
        else:
            row |= dict(zip(("low", "high", "maxima", "pulse_interval"), pulses(history, period), strict=True))
        row["reason"] = " ".join([*self._unresolved, *last_frame_warnings(system, t, u)]) or None
        trajectory, state = np.array(history.trajectory), system.space.nodes.gather(u)
        arrays = {
            "state": state,
            "peaks": np.abs(trajectory[:, 1:]).max(axis=0),
            "course": trajectory[:: len(trajectory) // _COURSE + 1],
        }
        if history.times:
            arrays["signature"] = signature(history)
        return row | (self._measures(problem, u, history) if state.shape[1] > 1 else {}), arrays

    def _measures(self, problem: Problem, u: Floats, history: History) -> Row:
        assert problem.dofmap is not None
        graph, species = problem.system.space.graph, problem.system.equations.case.species
        nodes, row = Nodes(graph), dict[str, Any]()
        level_sets = LevelSets(problem.dofmap, nodes.labels, nodes.gather(graph.mass[None])[0])
        found = patterns(problem.system, problem.dofmap, history.trajectory[-1][0], u)
        for one, (wavenumber, pattern, spots, holes) in zip(species, found, strict=True):
            values = pattern, wavenumber * (pattern != "uniform"), spots, holes
            row |= {f"{one.name}_{name}": value for name, value in zip(_MEASURES, values, strict=True)}
        snapshots = [(t, nodes.gather(state)) for t, state in history.snapshots]
        order = sorted(range(len(species)), key=lambda k: self.series.rpartition("_")[0] != species[k].name)
        speeds = (front_speed(level_sets, [(t, state[k]) for t, state in snapshots]) for k in order)
        return row | {"front_speed": next((speed for speed in speeds if not math.isnan(speed)), None)}
