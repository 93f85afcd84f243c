"""The names that a case defines, and the expressions behind them."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

from sympy import Atom, Expr, Mul, Pow, Symbol

from fempattern.case.case import Parameters
from fempattern.case.document import Document, Key
from fempattern.case.kernel_widths import require_scalar, settle_widths
from fempattern.case.schema import CaseFile, Time, validate
from fempattern.case.sources import Source, read_source
from fempattern.runtime.errors import suggest
from fempattern.symbolic.evaluation import evaluate
from fempattern.symbolic.functions import Convolution, DataValue, Equilibrium, Noise, Nonlocal, T, X, Y
from fempattern.symbolic.parser import MAX_FACTORS, RESERVED, Scope, parse
from fempattern.symbolic.tokens import ExpressionError, is_name

MAX_OPERATIONS = 20_000
MAX_NESTING = 100
MAX_PATCH_VALUES = 2_000_000
_MAX_EXPONENT = 2**20
_MAX_BITS = 10_000


class Names:
    """Parses a case's expressions, each with the names that it may use."""

    def __init__(self, file: CaseFile, document: Document, settled: bool = True) -> None:
        self._file, self._document, self._settled = file, document, settled
        self._check_spelling()
        if len(file.patches) * len(file.parameters) > MAX_PATCH_VALUES:
            problem = f"patches times parameters is over {MAX_PATCH_VALUES:,}. Use a raster, or fewer of either."
            raise document.error(["patches"], problem)
        self.sources: list[Source] = []
        self.shaping: set[Symbol] = set()
        self._sizes: dict[Expr, tuple[int, int]] = {}
        self._living = [*file.species, *file.pools]
        self._everything = Scope(dict.fromkeys([*self._living, *file.parameters, *file.definitions, "x", "y", "t"]))
        # The constants come first, since the start and the sources of data may use them.
        self._start, given = 0.0, {name: table for name, table in file.parameters.items() if isinstance(table, dict)}
        self._unordered = self._parse_parameters(["parameters"], file.parameters | dict.fromkeys(given, "x"))
        self.parameters = self._order(self._unordered, ["parameters"])
        self.constants = self._constants(self.parameters, ["parameters"])
        self.time = validate(Time, file.time, ["time"], document, self.constant)
        if isinstance(start := file.time.get("start"), str):
            with suppress(ExpressionError):  # it may be a date
                self.constant(start, shaping=True)
        self._start = self.time.start
        if given or self._start:
            self._unordered = self._parse_parameters(["parameters"], file.parameters)
            self.parameters = self._order(self._unordered, ["parameters"])
        self._uniform = self._uniform_parameters()
        written = {
            Symbol(name): self._parse(["definitions", name], source, self._everything)
            for name, source in file.definitions.items()
        }
        self._definitions: dict[Symbol, Expr] = {}
        for symbol, expression in self._order(written, ["definitions"]).items():
            self._definitions[symbol] = self._write_out(["definitions", symbol.name], expression)

    def in_patch(self, patch: str) -> Parameters:
        key, overrides = ["patches", patch], self._file.patches[patch]
        for name in overrides:
            if name not in self._file.parameters:
                raise self._document.error(
                    [*key, name], f"a patch can only change a parameter. {suggest(name, self._file.parameters)}"
                )
        changed = self._parse_parameters(key, overrides)
        parameters = self._order(self._unordered | changed, key, blame=changed)
        self._constants(parameters, key)
        return parameters

    def rate(self, key: Key, source: str | float) -> Expr:
        """An expression that may use everything."""
        return self._write_out(key, self._parse(key, source, self._everything))

    def setting(self, key: Key, source: str | float) -> Expr:
        """An expression in place and time alone."""
        expression = self._lifeless(key, source, "cannot be used here. Use parameters, x, y and t only.", ())
        if expression.has(Nonlocal):
            problem = "laplacian(), integrals and kernels cannot be used here. Use parameters, x, y and t only."
            raise self._document.error(key, problem)
        return expression

    def scalar(self, key: Key, expression: Expr) -> Expr:
        """`expression`, which must have one value for the whole landscape."""
        placeless = {T, *self._uniform, *map(Symbol, self._file.pools), *expression.atoms(Equilibrium, Noise)}
        with self._blaming(key):
            require_scalar(expression, placeless)
        return expression

    def initial(self, key: Key, source: str | float) -> Expr:
        remedy = "has no value before the start. Use equilibrium(species), or an expression in x and y."
        return self._lifeless(key, source, remedy, self._living)

    def _lifeless(self, key: Key, source: str | float, remedy: str, equilibria: Collection[str]) -> Expr:
        living = {Symbol(name) for name in self._living}
        dependent = [symbol.name for symbol, value in self._definitions.items() if value.free_symbols & living]
        barred = {name: f"'{name}' {remedy}" for name in [*self._living, *dependent]}
        return self._write_out(key, self._parse(key, source, Scope(self._everything.names, barred, equilibria)))

    def constant(self, source: str | float, shaping: bool = False) -> float:
        """The value of an expression in constant parameters, or an `ExpressionError`."""
        names = [symbol.name for symbol in self.constants]
        others = set(self._everything.names) - set(names)
        barred = {name: f"'{name}' is not a constant. Use numbers and constant parameters only." for name in others}
        expression = parse(source, Scope(names, barred, local=True))
        self.shaping |= expression.free_symbols if shaping else set()
        value = float(evaluate([expression], self.constants)[0])
        if not math.isfinite(value):
            raise ExpressionError(f"it works out as {value}. Change it, or the parameters that it uses.")
        return value

    def _check_spelling(self) -> None:
        homes: dict[str, str] = {}
        for table in ("parameters", "definitions", "species", "pools"):
            for name in getattr(self._file, table):
                if not is_name(name):
                    problem = "a name is letters, digits and _, and does not start with a digit."
                elif name in RESERVED:
                    problem = f"'{name}' already has a meaning in expressions."
                elif homes.setdefault(name, table) != table:
                    problem = f"'{name}' is also in [{homes[name]}]."
                else:
                    continue
                raise self._document.error([table, name], f"{problem} Choose another name.")

    def _parse(self, key: Key, source: str | float, scope: Scope) -> Expr:
        with self._blaming(key):
            expression = parse(source, scope)
        return expression.xreplace({T: T + self._start}) if self._start else expression

    @contextmanager
    def _blaming(self, key: Key) -> Iterator[None]:
        try:
            yield
        except ExpressionError as error:
            raise self._document.error(key, str(error)) from None

    def _uniform_parameters(self) -> set[Symbol]:
        """Those that are the same in every place, though perhaps not at all times."""
        overridden = {Symbol(name) for overrides in self._file.patches.values() for name in overrides}
        uniform: set[Symbol] = {source.symbol for source in self.sources if source.is_uniform}
        for symbol, expression in self.parameters.items():
            if symbol not in overridden and expression.free_symbols - {T} <= uniform:
                uniform.add(symbol)
        return uniform

    def _parse_parameters(self, key: Key, table: Mapping[str, Any]) -> dict[Symbol, Expr]:
        remedy = "A parameter may use other parameters, x, y and t. Move this to [definitions]."
        barred = {name: f"'{name}' is a species. {remedy}" for name in self._file.species}
        barred |= {name: f"'{name}' is a pool. {remedy}" for name in self._file.pools}
        barred |= {name: f"'{name}' is a definition. {remedy}" for name in self._file.definitions}
        scope = Scope(dict.fromkeys([*self._file.parameters, "x", "y", "t"]), barred, local=True)
        return {
            Symbol(name): self._source([*key, name], source).expression(partial(self._parse, scope=scope))
            if isinstance(source, dict)
            else self._parse([*key, name], source, scope)
            for name, source in table.items()
        }

    def _source(self, key: Key, table: dict[str, Any]) -> Source:
        self.sources.append(read_source(key, table, self._document, partial(self.constant, shaping=True)))
        return self.sources[-1]

    def _order(self, table: Mapping[Symbol, Expr], key: Key, blame: Iterable[Symbol] = ()) -> dict[Symbol, Expr]:
        """The table with each name after those that it uses."""
        uses = {symbol: sorted(value.free_symbols & table.keys(), key=str) for symbol, value in table.items()}
        try:
            return {symbol: table[symbol] for symbol in TopologicalSorter(uses).static_order()}
        except CycleError as error:
            cycle = error.args[1][::-1]
        culprit = next((symbol for symbol in blame if symbol in cycle), cycle[0])
        chain = " -> ".join(map(str, cycle))
        raise self._document.error(
            [*key, culprit.name],
            f"it is defined by itself, in the cycle {chain}. Give one of these a value of its own.",
        )

    def _constants(self, parameters: Parameters, key: Key) -> dict[Symbol, float]:
        values: dict[Symbol, float] = {}
        varying: dict[Symbol, Expr] = {}
        for symbol, expression in parameters.items():
            if expression.free_symbols <= values.keys():
                used = {other: values[other] for other in expression.free_symbols}
                values[symbol] = float(evaluate([expression], used)[0])
                if not math.isfinite(values[symbol]):
                    raise self._document.error(
                        [*key, symbol.name], f"it works out as {values[symbol]}. Change the parameters that it uses."
                    )
            elif expression.has(X, Y, T, DataValue) or not varying.keys().isdisjoint(expression.free_symbols):
                varying[symbol] = self._write_out([*key, symbol.name], expression, varying)
        return values

    def _write_out(self, key: Key, expression: Expr, names: Mapping[Symbol, Expr] | None = None) -> Expr:
        """Put definitions in place of their names, unless that makes the expression too large to work with."""
        names = self._definitions if names is None else names
        operations, nesting = self._size(expression, names)
        if operations > MAX_OPERATIONS or nesting > MAX_NESTING:
            raise self._document.error(
                key,
                f"written out, it has over {MAX_OPERATIONS:,} operations or nests over {MAX_NESTING} deep. "
                "Use fewer levels of definitions.",
            )
        result = expression.xreplace(names)
        self._require_tame(key, result)
        if self._settled and result.has(Convolution):
            self.shaping.update(*(kernel.args[1].free_symbols for kernel in result.atoms(Convolution)))
            with self._blaming(key):
                result = settle_widths(result, {s: v for s, v in self.constants.items() if s in self._uniform})
            self._require_tame(key, result)
        return result

    def _require_tame(self, key: Key, expression: Expr) -> None:
        parts = expression.atoms(Atom, Mul, Pow)
        if not all(map(_is_double, (part for part in parts if part.is_Atom and not part.is_Symbol))) or any(
            part.is_Pow and abs(part.exp) > _MAX_EXPONENT for part in parts
        ):
            raise self._document.error(key, "written out, it divides by zero or overflows. Check its definitions.")
        if any(part.is_Mul and len(part.args) > MAX_FACTORS for part in parts):
            raise self._document.error(key, f"written out, a product has over {MAX_FACTORS} factors. Use fewer.")

    def _size(self, expression: Expr, names: Mapping[Symbol, Expr]) -> tuple[int, int]:
        if expression in names:
            if (written := names[expression]) not in self._sizes:
                self._sizes[written] = self._size(written, {})
            return self._sizes[written]
        parts = [self._size(argument, names) for argument in expression.args]
        return 1 + sum(count for count, _ in parts), 1 + max((depth for _, depth in parts), default=0)


def _is_double(number: Expr) -> bool:
    """A fraction is exact, so each power of it is longer, though its value may hardly change."""
    return (
        bool(number.is_finite)
        and math.isfinite(number)
        and (not number.is_Rational or number.q.bit_length() < _MAX_BITS)
    )
