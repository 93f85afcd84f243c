"""Finds members' stability, instead of running them."""

from functools import cached_property
from typing import Any

import numpy as np

from fempattern.analysis.dispersion.parameter_grid import as_parameters
from fempattern.analysis.dispersion.screen import Screen, ScreenedState
from fempattern.analysis.dispersion.unit_cells import UnitCells
from fempattern.analysis.measures.statistics import distinct_names
from fempattern.analysis.problem import require_model
from fempattern.analysis.sweeps.worker import OWN_COLUMNS, Row, Worker
from fempattern.fem.discretisation import landscape_and_data
from fempattern.fem.petsc_options import petsc_options, report_options

_STABILITY = ("kind", "growth_rate", "wavenumber", "frequency")


class Screener(Worker):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.columns = ["member", *self.keys, "replicate", "status", *_STABILITY, *self._names[1], "reason"]

    @cached_property
    def _names(self) -> tuple[list[str], list[str]]:
        case = self.plan.example
        return distinct_names(
            case, self.plan.keys, [species.name for species in case.unknowns], [*OWN_COLUMNS, *_STABILITY]
        )

    def check(self) -> list[str]:
        for axis in self.plan.options.vary:
            if not all(isinstance(value, int | float) and not isinstance(value, bool) for value in axis.values):
                raise self.plan.case.document.error(
                    ["sweep", "vary"], f"stability takes only numbers for {axis.key}. Give those."
                )
        self._screen(np.empty((0, len(self.keys))))
        warnings = list[str]()
        with petsc_options(self._petsc):
            report_options(warnings.append, "A screen of stability has no PETSc solver.")
        return warnings

    def files(self, task: range) -> range:
        return task[:1]

    def __call__(self, task: range) -> None:
        members = list(map(self.plan.member, task))
        found = self._screen(np.array([list(member.values.values()) for member in members], dtype=np.float64))
        rows = [
            self._row(member, self._cells(one) if isinstance(one, ScreenedState) else one)
            for member, one in zip(members, found, strict=True)
        ]
        self.store.write(task[0], rows, {})

    def _cells(self, found: ScreenedState) -> Row:
        return dict(zip([*_STABILITY, *self._names[1]], [*found[:-1], *found.values], strict=False))

    @cached_property
    def _screen(self) -> Screen:
        require_model(self.plan.example)
        values = {key: self.plan.example.number_at(key) or 0.0 for key in self.plan.keys}
        case, names = as_parameters(self.plan.example, values)
        return Screen(UnitCells(case, *landscape_and_data(case, lambda _: None), names), names)
