"""Sparse matrices from lists of entries. PETSc has long had this, but petsc4py 3.22 does not wrap it."""

import ctypes

import numpy as np
from petsc4py import PETSc

from fempattern.arrays import Floats, Integers

_PETSC = ctypes.CDLL(PETSc.__file__)


def set_places(matrix: PETSc.Mat, rows: Integers, columns: Integers) -> None:
    """Repeats add up, and negative numbers are passed over."""
    places = [np.array(numbers, dtype=PETSc.IntType) for numbers in (rows, columns)]
    _call("MatSetPreallocationCOO", matrix, ctypes.c_int64(len(rows)), *(numbers.ctypes for numbers in places))


def set_entries(matrix: PETSc.Mat, entries: Floats) -> None:
    """One for each of its places."""
    if hasattr(matrix, "setValuesCOO"):
        matrix.setValuesCOO(entries)
    else:
        values = np.ascontiguousarray(entries, dtype=np.float64)
        _call("MatSetValuesCOO", matrix, values.ctypes, ctypes.c_int(PETSc.InsertMode.INSERT_VALUES))


def _call(name: str, matrix: PETSc.Mat, *arguments: object) -> None:
    if code := getattr(_PETSC, name)(ctypes.c_void_p(matrix.handle), *arguments):
        raise PETSc.Error(code)
