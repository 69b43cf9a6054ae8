"""LifeData as plain data, and the check that makes a stored formula safe to run."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from statsalt.data.formula import (
    HELPERS,
    PATSY,
    Expression,
    expression,
    is_numpy_constant_or_ufunc,
    parse_formula,
)
from statsalt.data.life_data import LifeData
from statsalt.data.plain_data import UnstorableError, decode, encode
from statsalt.errors import DataError, listed

_FIELDS = (
    "formula", "sigma_formula", "offset_source", "time_name", "scale", "labelled",
    "n_dropped", "notes", "index", "lower", "upper", "weight", "entry", "columns",
    "extras",
)  # fmt: skip
_BUILTINS = set(vars(builtins)) - {"abs"}
_SYNTAX = (
    ast.BinOp, ast.BoolOp, ast.Call, ast.Compare, ast.Constant, ast.List, ast.Load,
    ast.Name, ast.Tuple, ast.UnaryOp, ast.boolop, ast.cmpop, ast.keyword, ast.operator,
    ast.unaryop,
)  # fmt: skip


def data_state(data: LifeData) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return plain data, and the caller's objects that have no such form."""
    constants, functions = {}, {}
    for name, value in data.borrowed.items():
        try:
            constants[name] = encode(value)
        except UnstorableError:
            functions[name] = value
    state = {name: encode(getattr(data, name)) for name in _FIELDS}
    return {**state, "constants": constants, "functions": list(functions)}, functions


def restore_data(state: Mapping[str, Any], functions: Mapping[str, Any]) -> LifeData:
    """Invert ``data_state``. Nothing is evaluated until the design is asked for."""
    if absent := [name for name in state["functions"] if name not in functions]:
        raise DataError(
            f"The saved formula uses your own {listed(absent)}. Pass "
            f"load(path, functions={{{absent[0]!r}: {absent[0]}}})."
        )
    borrowed = {**functions, **decode(state["constants"])}
    return LifeData(
        borrowed=borrowed, **{name: decode(state[name]) for name in _FIELDS}
    )


def require_safe(
    data: LifeData, functions: Collection[str], variables: Collection[Any] = ()
) -> None:
    """Refuse formulas that could do anything but arithmetic on the data.

    ``functions`` are the caller's own; ``variables`` are columns kept elsewhere.
    """
    ufuncs = [name for name, f in data.borrowed.items() if isinstance(f, np.ufunc)]
    callable_names = {*HELPERS, *PATSY, *functions, *ufuncs} - {"np"}
    values = {*data.columns, *data.borrowed, *variables}
    for formula in (data.formula, data.sigma_formula):
        if formula is not None:
            parsed = parse_formula(formula)
            for each in parsed.factors:
                _require_safe(each, callable_names, values)
            if (left := parsed.response) is not None:
                # Never evaluated again, so its columns are not stored.
                _require_safe(
                    left, {*callable_names, *left.called} - _BUILTINS, left.values
                )
    if isinstance(data.offset_source, str):
        _require_safe(expression(data.offset_source), callable_names, values)


def _require_safe(
    each: Expression, functions: Collection[str], values: Collection[Any]
) -> None:
    for node in ast.walk(each.tree):
        is_call_of_result = isinstance(node, ast.Call) and not isinstance(
            node.func, ast.Name | ast.Attribute
        )
        allowed = isinstance(node, _SYNTAX) or is_numpy_constant_or_ufunc(node)
        if is_call_of_result or not allowed:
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
