"""The functions of the expression language, as SymPy objects that know their derivatives.

SymPy's own functions rewrite their arguments: exp(x - 800.0) becomes 0 * exp(x) in double precision.
These stay as the user wrote them.
"""

from pathlib import Path

from sympy import Expr, Function, Integer, Symbol

X, Y, T = Symbol("x"), Symbol("y"), Symbol("t")
MEASURE = Symbol("landscape measure")


class Equilibrium(Symbol):
    """`equilibrium(u)`, under the name of its species."""


class Noise(Symbol):
    """One draw of `noise(1)`, numbered by its place in the expression."""


class DataValue(Symbol):
    """The value of a parameter that is given by data, at the start."""


class RasterValue(DataValue):
    """That of a raster that never changes, named by its band and its path: "1 /maps/ndvi.tif"."""

    @property
    def band(self) -> int:
        return int(self.name.partition(" ")[0])

    @property
    def path(self) -> Path:
        return Path(self.name.partition(" ")[2])


class Exp(Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return self


class Log(Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / self.args[0]


class Sqrt(Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / (2 * self)


class Power(Function):
    """A power whose exponent is not a small whole number."""

    def fdiff(self, argindex: int = 1) -> Expr:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else self * Log(base)


class Sin(Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return Cos(*self.args)


class Cos(Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return -Sin(*self.args)


class Tan(Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 + self**2


class Tanh(Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 - self**2


class Choose(Function):
    """Choose(e, a, b) is a where e >= 0, and b elsewhere. The other branch may be undefined."""

    @classmethod
    def eval(cls, _switch: Expr, then: Expr, otherwise: Expr) -> Expr | None:
        return then if then == otherwise else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        switch, then, otherwise = self.args
        return Choose(switch, then.diff(symbol), otherwise.diff(symbol))


class Magnitude(Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return Choose(self.args[0], 1, -1)


class Maximum(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return Choose(a - b, a.diff(symbol), b.diff(symbol))


class Minimum(Function):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b = self.args
        return Choose(b - a, a.diff(symbol), b.diff(symbol))


class InTime(Function):
    """InTime(value, t) marks a `DataValue` that changes. Once its data are read, it becomes one of the next two."""


class Lookup(Function):
    """Lookup(series, t)."""


class Blend(Function):
    """Blend(w, a, b, low, high) is (1 - w) a + w b, where a and b are whichever frames lie on either side of t.

    So their values at one time say nothing of another. The last two bound it at all places, as functions of t.
    """


class Nonlocal(Function):
    """A linear operator on a whole field, which is its first argument."""


class Total(Nonlocal):
    """`integral`. SymPy's printers would take a class of that name for their own."""


class Mean(Nonlocal):
    pass


class Gradient(Nonlocal):
    """Along the axis that is its second argument. Drift needs it, and users cannot write it."""


class Laplacian(Nonlocal):
    """No flux of its argument crosses a boundary, so its integral is 0."""


class Convolution(Nonlocal):
    """Its second argument is the kernel's width."""


class Gaussian(Convolution):
    pass


class LaplaceKernel(Convolution):
    pass


class Tophat(Convolution):
    pass


def step(switch: Expr) -> Expr:
    return Choose(switch, Integer(1), Integer(0))
