"""Functions that PETSc has long had, but that some supported release of petsc4py does not wrap."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from fempattern.runtime.arrays import Floats, Integers

_PETSC = ctypes.CDLL(PETSc.__file__)
_INTEGER = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def set_places(matrix: PETSc.Mat, rows: Integers, columns: Integers) -> None:
    """Of a sparse matrix's entries. Repeats add up, and negative numbers are passed over."""
    places = [np.array(numbers, dtype=PETSc.IntType) for numbers in (rows, columns)]
    _call("MatSetPreallocationCOO", matrix, ctypes.c_int64(len(rows)), *(numbers.ctypes for numbers in places))


def set_entries(matrix: PETSc.Mat, entries: Floats) -> None:
    """One for each of its places."""
    if hasattr(matrix, "setValuesCOO"):
        matrix.setValuesCOO(entries)
    else:
        values = np.ascontiguousarray(entries, dtype=np.float64)
        _call("MatSetValuesCOO", matrix, values.ctypes, ctypes.c_int(PETSc.InsertMode.INSERT_VALUES))


@contextmanager
def stored_entries(matrix: PETSc.Mat, count: int) -> Iterator[Floats]:
    """Those of an AIJ or BAIJ matrix on one rank, in place: row by row, and in a block column by column."""
    kind, array = "BAIJ" if "baij" in matrix.getType() else "AIJ", ctypes.POINTER(ctypes.c_double)()
    _call(f"MatSeq{kind}GetArray", matrix, ctypes.byref(array))
    try:
        yield np.ctypeslib.as_array(array, (count,))
    finally:
        _call(f"MatSeq{kind}RestoreArray", matrix, ctypes.byref(array))


def take_whole_steps(snes: PETSc.SNES) -> None:
    """No line search."""
    search = ctypes.c_void_p()
    _call("SNESGetLineSearch", snes, ctypes.byref(search))
    _PETSC.SNESLineSearchSetType(search, b"basic")


def evaluate_step(ts: PETSc.TS, order: int, out: PETSc.Vec) -> bool:
    """Put the last step's solution of that order in `out`, if the method has one."""
    done = ctypes.c_int(0)
    _PETSC.TSEvaluateStep(ctypes.c_void_p(ts.handle), _INTEGER(order), ctypes.c_void_p(out.handle), ctypes.byref(done))
    return bool(done.value)


def _call(name: str, subject: PETSc.Object, *arguments: object) -> None:
    if code := getattr(_PETSC, name)(ctypes.c_void_p(subject.handle), *arguments):
        raise PETSc.Error(code)
