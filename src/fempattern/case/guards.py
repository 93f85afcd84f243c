"""Reading densities as at least 0, where a step's small error below 0 would do harm."""

from collections.abc import Callable, Collection

from sympy import Expr, Pow, Symbol

from fempattern.case.functions import Maximum, Power, Sqrt

type Guard = Callable[[Expr, Collection[Symbol]], Expr]


def guard_densities(expression: Expr, densities: Collection[Symbol]) -> Expr:
    """Everywhere in the expression, as a diffusivity needs so as not to turn negative."""
    return expression.xreplace({density: Maximum(density, 0) for density in densities})


def guard_poles(expression: Expr, densities: Collection[Symbol]) -> Expr:
    """Under roots, which would give NaN, and in denominators: past its pole, u/(h + u) is a sink again."""
    if expression.func in (Sqrt, Power) or (expression.is_Pow and expression.exp < 0):
        return expression.func(guard_densities(expression.args[0], densities), *expression.args[1:])
    if not expression.has(Sqrt, Power, Pow):
        return expression
    return expression.func(*(guard_poles(argument, densities) for argument in expression.args))
