"""A function of a graph's Laplacian, as a Chebyshev series: a few sparse products, and never a dense matrix."""

import ctypes
from collections.abc import Callable

import numpy as np
from scipy.fft import dct
from scipy.sparse import csr_array

from fempattern.arrays import Floats, Integers
from fempattern.fem.compiler import address, load_library
from fempattern.fem.graph import Graph
from fempattern.fem.layout import Layout
from fempattern.fem.unwrapped import set_entries
from fempattern.parallel import largest

ACCURACY = 1e-12
MAX_DEGREE = 2**17

_SWEEP = """
typedef struct {
  long owned, stride, tangled;
  const double *before, *after, *weights;
  const int *rows, *others;
  double *work;
  void (*exchange)(long);
} Laplacian;

void sweep(const Laplacian *m, long terms, const double *series, double *restrict out) {
  const double *restrict before = m->before, *restrict after = m->after, *restrict weights = m->weights;
  for (long k = 1; k < terms; k++) {
    const long turn = (k - 1) % 2;
    if (m->exchange) m->exchange(turn);
    const double *restrict x = m->work + 1 + turn * m->stride, twice = k > 1 ? 2 : 1, coefficient = series[k];
    double *restrict older = m->work + 1 + (1 - turn) * m->stride;
    for (long r = 0; r < m->tangled; r++) {
      const double here = x[m->rows[r]];
      double change = 0;
      for (int j = 0; j < WIDTH; j++) change += weights[r * WIDTH + j] * (x[m->others[r * WIDTH + j]] - here);
      older[m->rows[r]] -= twice * change;
    }
#pragma GCC ivdep
    for (long i = 0, n = m->owned; i < n; i++) {
      older[i] = twice * (x[i] + before[i] * (x[i - 1] - x[i]) + after[i] * (x[i + 1] - x[i])) - older[i];
      out[i] += coefficient * older[i];
    }
  }
}
"""
_Exchange = ctypes.CFUNCTYPE(None, ctypes.c_long)


class _Description(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_long) for name in ("owned", "stride", "tangled")),
        *((name, ctypes.c_void_p) for name in ("before", "after", "weights", "rows", "others", "work")),
        ("exchange", _Exchange),
    )


def series(function: Callable[[Floats], Floats]) -> Floats | None:
    """Chebyshev coefficients on [-1, 1] of a function that is 1 at 1, or None if there would be too many.

    They add up to 1, so that a kernel keeps constants and totals whatever the truncation.
    """
    count = 64
    while count <= 2 * MAX_DEGREE:
        coefficients = dct(function(np.cos(np.pi * np.arange(count + 1) / count)), type=1) / count
        coefficients[0] /= 2
        kept = np.flatnonzero(np.abs(coefficients) > ACCURACY)[-1] + 1
        if kept < count / 2:
            coefficients[0] += 1 - coefficients[:kept].sum()
            return coefficients[:kept].copy()
        count *= 2
    return None


class Laplacian:
    """With reflecting shores. Links to the next node in memory, which on a line is nearly all, need no index."""

    def __init__(self, graph: Graph) -> None:
        layout, comm = graph.layout, graph.layout.comm
        self.conductance = graph.conductance(np.ones(len(graph.edge_sites)))
        matrix = layout.matrix(1, graph.laplacian_places(layout.unknowns(1)[0]))
        set_entries(matrix, np.concatenate([np.zeros(layout.owned), graph.laplacian_entries(self.conductance)]))
        stiffness = csr_array(matrix.getValuesCSR()[::-1], shape=(layout.owned, layout.size)).tocoo()
        first, _ = matrix.getOwnershipRange()
        matrix.destroy()
        off = stiffness.col != stiffness.row + first
        rows, columns = stiffness.row[off], stiffness.col[off]
        rates = -stiffness.data[off] / graph.mass[rows]
        self.outflow = np.bincount(rows, np.abs(rates), layout.owned)
        self.bound = 2 * float(largest(comm, self.outflow.max(initial=0)))
        """No eigenvalue is larger."""

        # A row reaches nodes that none of this rank's own edges do.
        foreign = (columns < first) | (columns >= first + layout.owned)
        ghosts, ghost = np.unique(columns[foreign], return_inverse=True)
        self._layout, columns = Layout(comm, layout.owned, ghosts, layout.labels), columns - first
        columns[foreign] = layout.owned + ghost
        self._store(rows, columns, rates * 2 / (self.bound or 1))

    def _store(self, rows: Integers, columns: Integers, weights: Floats) -> None:
        layout, steps = self._layout, columns - rows
        band = [np.bincount(rows, weights * (steps == step), layout.owned).astype(np.float64) for step in (-1, 1)]
        rows, columns, weights = (array[np.abs(steps) != 1] for array in (rows, columns, weights))
        tangled, row = np.unique(rows.astype(np.int32), return_inverse=True)
        slots = np.arange(len(rows)) - np.searchsorted(rows, rows)
        width = int(largest(layout.comm, slots.max(initial=0))) + 1
        others, padded = np.repeat(tangled[:, None], width, axis=1), np.zeros((len(tangled), width))
        others[row, slots], padded[row, slots] = columns, weights
        work = np.zeros((2, layout.local + 2))
        self._work, self._arrays = work[:, 1:-1], (*band, padded, tangled, others, work)
        exchange = _Exchange(self._update_ghosts) if layout.comm.size > 1 else _Exchange()
        self._description = _Description(
            layout.owned, work.shape[1], len(tangled), *map(address, self._arrays), exchange
        )
        self._sweep = load_library(f"#define WIDTH {width}{_SWEEP}", layout.comm).sweep
        self._sweep.argtypes = [ctypes.POINTER(_Description), ctypes.c_long, ctypes.c_void_p, ctypes.c_void_p]
        self._sweep.restype = None

    def series(self, transform: Callable[[Floats], Floats]) -> Floats | None:
        """For a function of k^2."""
        return series(lambda z: transform((1 - z) * self.bound / 2))

    def apply(self, coefficients: Floats, field: Floats) -> Floats:
        result = coefficients[0] * field
        self._work[:] = 0
        self._work[0, : len(field)] = field
        self._sweep(self._description, len(coefficients), address(coefficients), address(result))
        return result

    def _update_ghosts(self, row: int) -> None:
        self._work[row] = self._layout.with_ghosts(self._work[row : row + 1, : self._layout.owned])[0]
