"""Parses and evaluates the formulas that users write.

A formula is never run as Python. Python's parser only reads it, and anything outside the small
grammar is refused then. The arithmetic is decimal, so that 31234 * 10 ** -2 is exactly 312.34.
A comparison gives 1 or 0, and any number except 0 counts as true.
"""

import ast
import decimal
import operator
import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from math import inf, isfinite

MAX_CHARACTERS = 4000
MAX_DEPTH = 200

Inputs = Callable[[str], float]
"""Returns the value of a name, or raises `NoValue`."""
_Term = Callable[[Inputs], Decimal]

_CONTEXT = decimal.Context(prec=34, Emin=-400, Emax=400, rounding=decimal.ROUND_HALF_UP)
_ARITHMETIC: dict[type, Callable[[Decimal, Decimal], Decimal]] = {
    ast.Add: _CONTEXT.add,
    ast.Sub: _CONTEXT.subtract,
    ast.Mult: _CONTEXT.multiply,
    ast.Div: lambda top, bottom: _CONTEXT.divide(top, bottom) if bottom else _divide_by_zero(),
    ast.Pow: _CONTEXT.power,
}
_SIGNS: dict[type, Callable[[Decimal], Decimal]] = {
    ast.UAdd: _CONTEXT.plus,
    ast.USub: _CONTEXT.minus,
    ast.Not: lambda number: Decimal(not number),
}
_COMPARISONS: dict[type, Callable[[Decimal, Decimal], bool]] = {
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_QUOTED = re.compile(r"`([^`]+)`")


class NoValue(Exception):
    """A formula has no result. `reason` is the reason code of the bad sample."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


def _divide_by_zero() -> Decimal:
    raise NoValue("division_by_zero")


def _round(number: Decimal, places: Decimal = Decimal(0)) -> Decimal:
    """Round a half away from zero, as a spreadsheet does."""
    whole = _CONTEXT.to_integral_value(_CONTEXT.scaleb(number, places := Decimal(int(places))))
    return _CONTEXT.scaleb(whole, -places)


_FUNCTIONS: dict[str, tuple[Callable[..., Decimal], int, float]] = {
    "abs": (_CONTEXT.abs, 1, 1),
    "min": (min, 2, inf),
    "max": (max, 2, inf),
    "sqrt": (_CONTEXT.sqrt, 1, 1),
    "log": (_CONTEXT.ln, 1, 1),
    "exp": (_CONTEXT.exp, 1, 1),
    "round": (_round, 1, 2),
}
"""Each function, with the least and the most arguments that it takes."""
_GRAMMAR = (
    "a formula has numbers, names, + - * / **, comparisons, and, or, not, A if CONDITION else B, "
    f"and the functions {', '.join(_FUNCTIONS)}"
)


class Formula:
    """A checked formula. Creating it raises ValueError, with a message for the user."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise ValueError(f"is over the limit of {MAX_CHARACTERS:,} characters")
        self.names: dict[str, None] = {}
        """The names that it uses, in order. The parts of a name are joined by dots."""
        self._quoted: dict[str, str] = {}
        source = " ".join(_QUOTED.sub(self._replace_quoted, text).split())
        if "#" in source:
            raise ValueError(f'"#" is not allowed; {_GRAMMAR}')
        try:
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(f"cannot be read: {_syntax_advice(source)}") from None
        self._term = self._compile(tree, 0)
        self.tree = tree
        self.text = self.show(tree)
        """The formula with regular spaces and brackets."""

    @property
    def is_condition(self) -> bool:
        """Whether the last operation is a comparison, `and`, `or` or `not`."""
        is_negation = isinstance(self.tree, ast.UnaryOp) and isinstance(self.tree.op, ast.Not)
        return is_negation or isinstance(self.tree, ast.Compare | ast.BoolOp)

    def evaluate(self, inputs: Inputs) -> Decimal:
        """Return the finite result, or raise `NoValue`. A branch not taken reads no input."""
        try:
            result = self._term(inputs)
        except ArithmeticError:
            raise NoValue("not_finite") from None
        if not isfinite(result):
            raise NoValue("not_finite")
        return result

    def _replace_quoted(self, found: re.Match[str]) -> str:
        """Return a name that Python can parse, in place of a name in backticks."""
        stand_in = f"_quoted{len(self._quoted)}_"
        self._quoted[stand_in] = found[1]
        return f" {stand_in} "

    def show(self, node: ast.expr) -> str:
        """Return the text of a part of `tree`."""
        return re.sub(
            r"_quoted\d+_", lambda found: f"`{self._quoted.get(found[0], '')}`", ast.unparse(node)
        )

    def _compile(self, node: ast.expr, depth: int) -> _Term:
        if depth > MAX_DEPTH:
            raise ValueError(f"is over the limit of {MAX_DEPTH} operations inside each other")

        def terms(*nodes: ast.expr) -> list[_Term]:
            return [self._compile(each, depth + 1) for each in nodes]

        match node:
            case ast.Constant(int() | float() as number) if type(number) is not bool:
                return _constant(number)
            case ast.Name() | ast.Attribute() if name := self.name_of(node):
                self.names[name] = None
                return lambda inputs: _finite(inputs(name))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _applied(_ARITHMETIC[type(op)], terms(left, right))
            case ast.UnaryOp(op, operand) if type(op) in _SIGNS:
                return _applied(_SIGNS[type(op)], terms(operand))
            case ast.BoolOp(op, values):
                join, conditions = all if isinstance(op, ast.And) else any, terms(*values)
                return lambda inputs: Decimal(join(each(inputs) for each in conditions))
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                tests = [_COMPARISONS[type(op)] for op in ops]
                return _applied(
                    lambda *sides: Decimal(all(map(operator.call, tests, sides, sides[1:]))),
                    terms(left, *others),
                )
            case ast.IfExp(test, body, orelse):
                condition, first, second = terms(test, body, orelse)
                return lambda inputs: (first if condition(inputs) else second)(inputs)
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                return _call(name, terms(*arguments))
        raise ValueError(self._refusal(node))

    def _refusal(self, node: ast.expr) -> str:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            return "has ^; write ** for a power"
        if isinstance(node, ast.Tuple):
            return "has a comma outside a function; write decimals with a point"
        try:
            part = repr(self.show(node)[:40])
        except RecursionError:
            part = "a very long part"
        return f"has {part}, which is not allowed; {_GRAMMAR}"

    def name_of(self, node: ast.expr) -> str:
        """Return a name of one or two parts, or "" if `node` is something else."""
        match node:
            case ast.Name(name):
                return self._quoted.get(name, name)
            case ast.Attribute(ast.Name() as first, second):
                return f"{self.name_of(first)}.{self._quoted.get(second, second)}"
        return ""


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula:
    """Return the formula for `text`. Devices with the same profile share it."""
    return Formula(text)


def _constant(number: float) -> _Term:
    if not isfinite(constant := Decimal(number if isinstance(number, int) else repr(number))):
        raise ValueError("has a number that is too large")
    return lambda inputs: constant


def _call(name: str, arguments: list[_Term]) -> _Term:
    function, least, most = _FUNCTIONS[name]
    if not least <= len(arguments) <= most:
        raise ValueError(f"gives {name} the wrong number of arguments")
    return _applied(function, arguments)


def _applied(function: Callable[..., Decimal], terms: list[_Term]) -> _Term:
    return lambda inputs: _finite(function(*[term(inputs) for term in terms]))


def _finite(number: float | Decimal) -> Decimal:
    exact = Decimal(str(number)) if isinstance(number, float) else Decimal(number)
    if not exact.is_finite():
        raise NoValue("not_finite")
    return exact


def _syntax_advice(source: str) -> str:
    if sign := re.search(r"[^ -~\w]|[²³]", source):
        return f"it has {sign[0]!r}; write the signs as + - * / ** <= >="
    if source.count("(") != source.count(")"):
        return "its brackets are not in pairs"
    if re.search(r"(?<![=<>!])=(?!=)", source):
        return "write == to compare, and do not begin with ="
    return f"{_GRAMMAR}; put a name in `backticks` if it is a word such as in, or has a -"
