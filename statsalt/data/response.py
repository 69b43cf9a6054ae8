"""The left side of a formula: which time it is, and in which logs."""

from __future__ import annotations

import ast
import math
import re
from typing import NamedTuple

from statsalt.data.columns import Array
from statsalt.data.formula import Expression, called_name, expression
from statsalt.errors import DataError, check_choice

#: Natural logs in one unit of each kind of log.
UNITS = {"log": 1.0, "log10": math.log(10)}

_NAMED_AS_LOG = re.compile(
    r"^(log|ln)(10)?([\W_]|$|t$|time|hour|life|min|cycle|day)|[\W_](log|ln)(10)?\W?$",
    re.I,
)


class Response(NamedTuple):
    """``values`` are times, or logs of times if ``logged``."""

    values: Expression
    #: "log" or "log10": the units of the coefficients and of sigma.
    scale: str
    logged: bool


def read_response(left: Expression, declared: str | None) -> Response:
    """Strip a log from the left side, so that a zero lower end stays readable."""
    if declared is not None:
        check_choice("response", declared, UNITS)
    node = left.tree
    while _function(node) == "I":
        node = node.args[0]  # type: ignore[attr-defined]
    scale = _function(node)
    if scale in UNITS:
        if declared not in (None, scale):
            raise DataError(
                f"The formula takes {left.code}, but response={declared!r}. "
                "response= is for a column that is logged already; leave it out."
            )
        return Response(expression(ast.unparse(node.args[0])), scale, False)  # type: ignore[attr-defined]
    takes_log = any(_function(n).startswith(("log", "ln")) for n in ast.walk(node))
    if takes_log and declared is None:
        raise DataError(
            f"Cannot tell what time {left.code} stands for. Write the left side as "
            "time, log(time) or log10(time), or declare response='log' or 'log10'."
        )
    return Response(left, declared or "log", declared is not None)


def _function(node: ast.AST) -> str:
    """Return the name of a function that is called with one argument."""
    if not (isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords):
        return ""
    return called_name(node)


def looks_logged(name: str, log_time: Array, has_stress: bool) -> bool:
    """Whether a bare column is named like a log, or has the range of one.

    Real lives at several stresses span far more than a factor of 2.5.
    """
    if _NAMED_AS_LOG.search(name):
        return True
    if not has_stress or len(log_time) < 10:
        return False
    least, most = log_time.min(), log_time.max()
    return bool(least > 0 and most < math.log(20) and most - least < math.log(2.5))
