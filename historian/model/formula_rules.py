"""Checks what a formula means: that its units agree, and that a total is a sum of its counters.

Both checks read only the formula's structure, and need no values.
"""

import ast
from collections.abc import Collection, Mapping
from functools import lru_cache

from historian.model.formulas import Formula, parse_formula
from historian.model.units import tidy_unit, to_base_unit

Units = tuple[tuple[str, str], ...]
"""Pairs of a name and its unit. The unit of a name that is missing, or has "", is unknown."""

_IN_CONDITION = "has a counter in a condition; test a rate or a state, such as meter.flow > 0"


def same_unit(one: str, other: str) -> bool:
    """Return whether two spellings mean the same unit, as `l/s` and `L/s` do."""
    try:
        return one == other or to_base_unit(one) == to_base_unit(other)
    except ValueError:
        return tidy_unit(one).replace(" ", "") == tidy_unit(other).replace(" ", "")


def result_unit(formula: Formula, units: Units) -> str:
    """Return the unit of the result, or "" if it is unknown, as that of a product is.

    Raise ValueError if the formula adds, compares or chooses between different units.
    """
    return _unit(formula, formula.tree, dict(units))[1]


@lru_cache(maxsize=4096)
def unit_conflict(text: str, units: Units) -> str:
    """Return a message if a formula combines values of different units, or else ""."""
    try:
        result_unit(parse_formula(text), units)
    except ValueError as error:
        return str(error)
    return ""


def _unit(formula: Formula, node: ast.expr, units: Mapping[str, str]) -> tuple[str, str]:
    """Return the name that gives `node` its unit, and that unit. Both are "" if it is unknown."""
    if name := formula.name_of(node):
        return name, units.get(name, "")
    parts = [_unit(formula, each, units) for each in _operands(node)]
    match node:
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return _common_unit("adds or subtracts", parts)
        case ast.IfExp():
            return _common_unit("chooses between", parts[1:])
        case ast.Call(ast.Name("min" | "max")):
            return _common_unit("compares", parts)
        case ast.Compare():
            _common_unit("compares", parts)
        case ast.UnaryOp(ast.UAdd() | ast.USub()) | ast.Call(ast.Name("abs" | "round")):
            return parts[0]
    return "", ""


def _common_unit(verb: str, parts: list[tuple[str, str]]) -> tuple[str, str]:
    first, *others = [part for part in parts if part[1]] or [("", "")]
    for name, unit in others:
        if not same_unit(first[1], unit):
            raise ValueError(
                f"{verb} different units: {first[0]} is in {first[1]}, and {name} is in {unit}; "
                f"{_conversion(name, unit, first[1])}"
            )
    return first


def _conversion(name: str, unit: str, wanted: str) -> str:
    """Return advice on how to convert `name` to the unit `wanted`."""
    try:
        (base, factor), (wanted_base, wanted_factor) = to_base_unit(unit), to_base_unit(wanted)
    except ValueError:
        return "multiply one of them by the factor that converts it, or correct its unit"
    if base != wanted_base:
        return "these are different quantities, so check the names and their units"
    ratio = factor / wanted_factor
    step = f"/ {ratio.denominator}" if ratio.numerator == 1 else f"* {float(ratio):.12g}"
    return f"to convert {name} to {wanted}, write {step} after it"


def check_total(formula: Formula, counters: Collection[str]) -> None:
    """Raise ValueError unless the formula is a sum of counters, each times a factor.

    Only then is the total of a period equal to the sum of the totals of its parts.
    """
    if not _has_counter(formula, formula.tree, counters):
        raise ValueError(
            "names no counter; for a value write formula, and for the sum of a rate over time "
            "write integrate"
        )


def _has_counter(formula: Formula, node: ast.expr, counters: Collection[str]) -> bool:
    if name := formula.name_of(node):
        return name in counters
    operands = _operands(node)
    counted = [_has_counter(formula, each, counters) for each in operands]
    if not any(counted):
        return False
    match node:
        case ast.UnaryOp(ast.UAdd() | ast.USub()):
            return True
        case ast.IfExp() if counted[0]:
            node, fault = operands[0], _IN_CONDITION
        case ast.BinOp(op=ast.Add() | ast.Sub()) | ast.IfExp():
            plain = operands[-2:][counted[-2]]
            if all(counted[-2:]) or (isinstance(plain, ast.Constant) and plain.value == 0):
                return True
            node, fault = (
                plain,
                (
                    "has no counter, but each term of a total needs one, or must be 0; for a rate, "
                    "add a point with integrate; for a single quantity, use `historian adjust`"
                ),
            )
        case ast.BinOp(op=ast.Mult()):
            if not all(counted):
                return True
            fault = "multiplies two counters; multiply a counter only by numbers and other points"
        case ast.BinOp(op=ast.Div()):
            if not counted[1]:
                return True
            fault = (
                "divides by a counter, and such a ratio cannot be summed over time; for kWh per "
                'm³ or the like, divide the rates: formula = "pump.power / meter.flow"'
            )
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp():
            fault = _IN_CONDITION
        case _:
            fault = (
                "has a counter in a function or a power, so its hours would not add up to its "
                'days; to count only at some times, write "COUNTER if CONDITION else 0"'
            )
    raise ValueError(f'"{formula.show(node)[:80]}" {fault}')


def _operands(node: ast.expr) -> list[ast.expr]:
    """Return the operands of an operation. The first one of `A if C else B` is C."""
    if isinstance(node, ast.Call):
        return node.args
    return [each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]
