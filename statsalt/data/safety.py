"""The check that a stored formula does only arithmetic, and not too much of it."""

from __future__ import annotations

import ast
import builtins
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.data.design import MOST_COLUMNS
from statsalt.data.formula import (
    HELPERS,
    PATSY,
    Expression,
    called_name,
    expression,
    is_numpy_constant_or_ufunc,
    parse_formula,
)
from statsalt.data.life_data import LifeData
from statsalt.data.storage import MOST_DIGITS
from statsalt.errors import DataError

MOST_CHARACTERS = 20_000
MOST_LEVELS = 100  # of operations within operations
MOST_FACTORS = 8  # in one term, every subset of which patsy visits
MOST_ITEMS = 10_000  # in text or a list that a formula repeats

_BUILTINS = set(vars(builtins)) - {"abs"}
_SYNTAX = (
    ast.BinOp, ast.BoolOp, ast.Call, ast.Compare, ast.Constant, ast.List, ast.Load,
    ast.Name, ast.Tuple, ast.UnaryOp, ast.boolop, ast.cmpop, ast.keyword, ast.operator,
    ast.unaryop,
)  # fmt: skip
# The arguments, by place and by name, that set a spline's number of columns.
_SPLINES = {"bs": (1, "df", 3, "degree"), "cr": (1, "df"), "cc": (1, "df")}


def require_safe(
    data: LifeData, functions: Collection[str], variables: Collection[Any] = ()
) -> None:
    """Refuse formulas that could do anything but arithmetic on the data.

    ``functions`` are the caller's own; ``variables`` are columns kept elsewhere.
    """
    outside = [name for name in variables if name not in data.borrowed]
    columns = {**dict.fromkeys(outside), **data.columns}
    for formula in (data.formula, data.sigma_formula):
        if formula is not None:
            require_safe_formula(formula, columns, data.borrowed, functions)
    if isinstance(data.offset_source, str):
        offset = expression(_short(data.offset_source))
        callable_names = _callable_names(data.borrowed, functions)
        _require_safe(offset, callable_names, {**data.borrowed, **columns})


def require_safe_formula(
    formula: str,
    columns: Mapping[Any, Any],
    borrowed: Mapping[str, Any],
    functions: Collection[str],
) -> None:
    """Check one formula, which takes ``borrowed`` from the caller."""
    parsed = parse_formula(_short(formula))
    callable_names = _callable_names(borrowed, functions)
    if any(len(term.factors) > MOST_FACTORS for term in parsed.terms):
        raise _too_large(f"a term of more than {MOST_FACTORS} factors")
    for each in parsed.factors:
        _require_safe(each, callable_names, {**borrowed, **columns})
    if (left := parsed.response) is not None:
        # Never evaluated again, so its columns are not stored.
        allowed = {*callable_names, *left.called} - _BUILTINS
        _require_safe(left, allowed, dict.fromkeys(left.values))


def _callable_names(
    borrowed: Mapping[str, Any], functions: Collection[str]
) -> set[str]:
    ufuncs = [name for name, f in borrowed.items() if isinstance(f, np.ufunc)]
    return {*HELPERS, *PATSY, *functions, *ufuncs} - {"np"}


def _short(code: str) -> str:
    if len(code) > MOST_CHARACTERS:
        raise _too_large(f"more than {MOST_CHARACTERS:,} characters")
    return code


def _too_large(what: str) -> DataError:
    return DataError(
        f"A saved formula may not hold {what}. Work that part out beforehand, in a "
        "column or a function of your own."
    )


def _require_safe(
    each: Expression, functions: Collection[str], values: Mapping[Any, Any]
) -> None:
    level: list[ast.AST] = [each.tree]
    for _ in range(MOST_LEVELS):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise _too_large(f"operations nested more than {MOST_LEVELS} deep")
    for node in ast.walk(each.tree):
        allowed = isinstance(node, _SYNTAX) or is_numpy_constant_or_ufunc(node)
        if isinstance(node, ast.Call):  # by name, and not of another call's result
            allowed = isinstance(node.func, ast.Name | ast.Attribute)
        if not allowed:
            raise DataError(
                f"A saved formula may not hold {ast.unparse(node)!r} (in {each.code}). "
                "It may call only the helpers, patsy's transforms, numpy's ufuncs and "
                "functions passed to load(functions=...). Move this into a column or "
                "a function of your own."
            )
    unknown = [name for name in each.called if name not in functions]
    unknown += [n for n in each.values if n not in values and n not in functions]
    if unknown:
        raise DataError(
            f"The saved formula uses {unknown[0]!r} (in {each.code}), which is not a "
            "helper, one of patsy's transforms or a numpy ufunc. If it is your own "
            f"function, pass load(path, functions={{{unknown[0]!r}: {unknown[0]}}})."
        )
    _size(each.tree, values)


class _Size(NamedTuple):
    """Bounds on what grows without limit in Python, unlike a float or an array."""

    #: The magnitude of a whole number; zero for anything else.
    whole: float = 0.0
    #: The length of text or a list; zero for anything else.
    items: float = 0.0


def _size(node: ast.AST, values: Mapping[Any, Any]) -> _Size:
    """Bound a value without working it out, and refuse the likes of 9**9**9."""
    if isinstance(node, ast.Constant):
        size = _size_of(node.value)
    elif isinstance(node, ast.Name):
        size = _size_of(values.get(node.id))
    else:
        kinds, children = (ast.expr, ast.keyword), ast.iter_child_nodes(node)
        parts = [_size(child, values) for child in children if isinstance(child, kinds)]
        size = _combined(node, parts, values)
    if size.whole > 10.0**MOST_DIGITS:
        raise _too_large(f"a whole number of more than {MOST_DIGITS} digits")
    return size


def _size_of(value: Any) -> _Size:
    if isinstance(value, int):
        return _Size(whole=float(min(max(abs(value), 1), 10**300)))
    if isinstance(value, str | bytes | list | tuple):
        return _Size(items=max(len(value), 1))
    is_text = isinstance(value, np.ndarray | pd.Categorical) and value.dtype.kind == "O"
    return _Size(items=float(is_text))


def _combined(node: ast.AST, parts: list[_Size], values: Mapping[Any, Any]) -> _Size:
    if isinstance(node, ast.BinOp):
        sign = getattr(node.right, "op", None)
        is_literal = isinstance(getattr(node.right, "operand", None), ast.Constant)
        if isinstance(node.op, ast.Pow) and isinstance(sign, ast.USub) and is_literal:
            return _Size(whole=1.0)  # such as 10**-200, which is a float
        return _operated(node.op, *parts)
    if isinstance(node, ast.List | ast.Tuple):
        return _Size(items=1 + sum(max(part.items, 1) for part in parts))
    if isinstance(node, ast.Compare):
        return _Size(whole=1.0)
    if isinstance(node, ast.Call):
        name, arguments = called_name(node), parts[1:]
        if name == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return _size_of(values.get(node.args[0].value))
        keys = [*range(len(node.args)), *(each.arg for each in node.keywords)]
        for key, size in zip(keys, arguments, strict=True):
            if key in _SPLINES.get(name, ()) and size.whole > MOST_COLUMNS:
                raise _too_large(f"a spline of more than {MOST_COLUMNS} columns")
        if name != "I":
            return _Size()
    # A sign, "and", "or" and I() give about as much as they are given.
    grows = isinstance(getattr(node, "op", None), ast.Invert | ast.Not)
    whole = max((part.whole for part in parts), default=0.0)
    return _Size(whole + grows, max((part.items for part in parts), default=0.0))


def _operated(operator: ast.operator, left: _Size, right: _Size) -> _Size:
    if left.items or right.items:
        items = left.items + right.items
        if isinstance(operator, ast.Mult) and (left.whole or right.whole):
            items *= max(left.whole, right.whole)
            if items > MOST_ITEMS:
                raise _too_large(f"text or a list repeated to {MOST_ITEMS:,} items")
        elif isinstance(operator, ast.Mod) and left.items:
            raise _too_large("text that is formatted with %")
        return _Size(items=items)
    if not (left.whole and right.whole) or isinstance(operator, ast.Div):
        return _Size()
    if isinstance(operator, ast.Pow):
        return _Size(10 ** min(math.log10(left.whole) * right.whole, 300))
    if isinstance(operator, ast.LShift):
        return _Size(left.whole * 2 ** min(right.whole, 600))
    is_product = isinstance(operator, ast.Mult)
    return _Size(left.whole * right.whole if is_product else left.whole + right.whole)
