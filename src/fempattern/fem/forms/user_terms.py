"""A user's own UFL, as given by `terms=`: what it is offered, what is refused, and what its structure shows."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import dolfinx
import ufl
from sympy import Expr, Float, Symbol
from ufl import classes as c
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.corealg.traversal import unique_post_traversal

from fempattern.case.equations import UserTerms
from fempattern.fem.forms.symbols import Symbols
from fempattern.runtime.errors import InputError, suggest
from fempattern.runtime.parallel import together
from fempattern.symbolic import functions as f
from fempattern.symbolic.tokens import canonical

_EXAMPLE = 'as in -u["N"]**3 * v["N"] * form.dx'
_FUNCTIONS = {c.Exp: f.Exp, c.Ln: f.Log, c.Sqrt: f.Sqrt, c.Sin: f.Sin, c.Cos: f.Cos, c.Tan: f.Tan, c.Tanh: f.Tanh}
_SYMPY: Mapping[type, Callable[..., Expr]] = {
    **_FUNCTIONS,
    c.Sum: lambda a, b: a + b,
    c.Product: lambda a, b: a * b,
    c.Division: lambda a, b: a / b,
    c.Power: lambda a, b: a ** int(b) if b.is_Number and float(b).is_integer() else f.Power(a, b),
    c.Abs: f.Magnitude,
    c.Conditional: f.Choose,
    c.NotCondition: lambda a: -a,
    **dict.fromkeys((c.GE, c.GT), lambda a, b: a - b),
    **dict.fromkeys((c.LE, c.LT), lambda a, b: b - a),
    **dict.fromkeys((c.MaxValue, c.OrCondition), f.Maximum),
    **dict.fromkeys((c.MinValue, c.AndCondition), f.Minimum),
}
"""A condition becomes a switch, which is 0 or more where it holds."""


@dataclass(frozen=True, eq=False)
class TermContext:
    """The third argument of a `terms` function.

    Attributes
    ----------
    dx, ds : ufl.Measure
        The whole landscape and its edge. Called with a name, one patch or boundary.
    x : ufl.SpatialCoordinate
    t : dolfinx.fem.Constant
        With a `time.start`, the sum of one and that.
    parameters : mapping
        Each of the case's in UFL, with its patches, rasters and forcing.
    mesh : dolfinx.mesh.Mesh
    """

    dx: ufl.Measure
    ds: ufl.Measure
    x: ufl.SpatialCoordinate
    t: dolfinx.fem.Constant
    parameters: Mapping[str, Any]
    mesh: dolfinx.mesh.Mesh


class _Names(dict[str, Any]):
    def __init__(self, kind: str, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self._kind = kind

    def __missing__(self, name: str) -> Any:
        if (spelt := canonical(str(name))) in self:
            return self[spelt]
        raise InputError(f"the case has no {self._kind} '{name}'. {suggest(str(name), self)}")


def user_form(terms: Callable[..., Any], s: Symbols) -> tuple[ufl.Form, UserTerms]:
    """Every rank must call it."""
    equations, case, name = s.equations, s.equations.case, getattr(terms, "__name__", type(terms).__name__)
    u = _Names("species or pool", {species.name: u for species, u in zip(case.unknowns, s.u, strict=True)})
    v = _Names("species", {species.name: v for species, v in zip(case.species, s.v, strict=False)})
    parameters = _Names("parameter", {symbol.name: s(equations.lower(symbol)) for symbol in case.parameters})
    t = s.t + case.time.start if case.time.start else s.t
    with together(s.mesh.comm):
        try:
            given = terms(u, v, TermContext(s.measures.dx, s.measures.ds, s.x, t, parameters, s.mesh))
            form, expanded = _checked(given, s)
        except InputError as error:
            raise InputError(f"{case.document.path}: terms={name}: {error}") from None
        except Exception as error:
            problem = f"it raised {error!r}. It must take (u, v, form) and return a form"
            raise InputError(f"{case.document.path}: terms={name}: {problem}, {_EXAMPLE}.") from error
    known = {
        value: formula
        for formula, value in s.translator.known.items()
        if formula.is_Symbol or isinstance(formula, f.Lookup | f.Blend)
    }
    parts = [
        (i.integral_type(), i.subdomain_id(), i.metadata(), _digest(i.integrand(), known, {})) for i in form.integrals()
    ]
    # An integral in which v has no gradient can change that species' total.
    bare = (node.ufl_operands for node in _nodes(expanded) if isinstance(node, c.Indexed))
    return s.measures.resolve(form), UserTerms(
        name=name,
        digest=hashlib.sha256(repr(sorted(map(repr, parts))).encode()).hexdigest()[:16],
        formulas=_formulas(form, known),
        sources=frozenset(int(index[0]) for whole, index in bare if whole == s.v),
        immigrants=frozenset(k for k in range(len(v)) if _acts_when_absent(expanded, s, k)),
    )


def _acts_when_absent(form: ufl.Form, s: Symbols, species: int) -> bool:
    """Whether anything is left of a species' equation once UFL has put in 0 for it."""
    level = ufl.as_vector([0 if k == species else part for k, part in enumerate(s.level)])
    v = ufl.as_vector([part if k == species else 0 for k, part in enumerate(s.v)])
    try:
        return not expand_indices(expand_derivatives(ufl.replace(form, {s.level: level, s.v: v}))).empty()
    except (ValueError, ZeroDivisionError):  # it divides by the species
        return True


def _checked(given: Any, s: Symbols) -> tuple[ufl.Form, ufl.Form]:
    """The form, and the same with its derivatives worked out."""
    if not isinstance(given, ufl.Form):
        what = "an expression with no measure" if isinstance(given, c.Expr) else repr(given)[:40]
        raise InputError(f"it returned {what}, and not a UFL form. Return an integral, {_EXAMPLE}.")
    form = ufl.Form([integral for integral in given.integrals() if not isinstance(integral.integrand(), c.Zero)])
    for integral in form.integrals():
        if integral.integral_type() not in ("cell", "exterior_facet") or integral.ufl_domain() != s.mesh.ufl_domain():
            raise InputError("it has an integral over inner facets, or on another mesh. Use form.dx and form.ds.")
        if integral.subdomain_id() != "everywhere" and not s.measures.made(integral):
            raise InputError("it numbers a subdomain. Give a name to form.dx or form.ds.")
    expanded = remove_complex_nodes(expand_derivatives(form))
    try:
        check_form_arity(expanded, (s.v,))
    except (ArityMismatch, ValueError):  # UFL 2024 fails as it words the first
        count = len(ufl.algorithms.extract_arguments(form))
        problem = f"its form has rank {count}, and not 1" if count != 1 else "its form is not linear in v"
        raise InputError(f"{problem}. Each integral needs one of the v as a factor, {_EXAMPLE}.") from None
    if any(isinstance(node, c.Grad) and isinstance(node.ufl_operands[0], c.Grad) for node in _nodes(expanded)):
        raise InputError(
            "a second derivative is lost at the sides. Integrate by parts, or use laplacian() in the case."
        )
    if any(condition.permeability is not None for condition in s.equations.case.conditions) and any(
        isinstance(node, c.Grad) and node.ufl_operands[0] == s.v for node in _nodes(expanded)
    ):
        raise InputError("a flux of its own would stop at every line with a permeability. Give movement in the case.")
    return form, expanded


def _nodes(form: ufl.Form) -> Iterator[c.Expr]:
    return (node for integral in form.integrals() for node in unique_post_traversal(integral.integrand()))


def _formulas(form: ufl.Form, known: Mapping[c.Expr, Expr]) -> tuple[Expr, ...]:
    """Its largest scalar parts in SymPy, from which its forcing and its switches can be told as a case's are."""
    done, largest = dict(known), list[Expr]()
    for node in _nodes(form):
        parts = [done[operand] for operand in node.ufl_operands if operand in done]
        if node in done:
            continue
        if isinstance(node, c.ScalarValue | c.Zero | c.Constant) and not node.ufl_shape:
            done[node] = Float(float(node))
        elif type(node) in _SYMPY and len(parts) == len(node.ufl_operands):
            done[node] = _SYMPY[type(node)](*parts)
        elif isinstance(node, c.Coefficient) and not node.ufl_shape:
            done[node] = Symbol(f"function {len(done)}")
        else:
            largest += parts
    return tuple(dict.fromkeys(formula for formula in largest if formula.free_symbols))


def _digest(node: c.Expr, known: Mapping[c.Expr, Expr], done: dict[c.Expr, str]) -> str:
    """Unlike UFL's signature, it does not depend on UFL's version or on what else the process has made."""
    if node not in done:
        parts = [_digest(operand, known, done) for operand in node.ufl_operands]
        if node in known:
            words = [str(known[node])]
        elif isinstance(node, c.MultiIndex):
            words = [str(index) if isinstance(index, c.FixedIndex) else "i" for index in node]
        elif isinstance(node, c.ScalarValue | c.Constant):
            words = [repr(node.value() if isinstance(node, c.ScalarValue) else node.value.tolist())]
        else:
            words = [type(node).__name__, *(sorted(parts) if isinstance(node, c.Sum | c.Product | c.Inner) else parts)]
        done[node] = parts[0] if isinstance(node, c.Conj) else hashlib.sha256(" ".join(words).encode()).hexdigest()
    return done[node]
