"""First and second derivatives of a formula written in numpy, by forward mode.

JAX would do this, but is too heavy to install and to start for so small a job.

References
----------
Griewank and Walther (2008), *Evaluating Derivatives*, second edition.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from statsalt.core.distributions import Array, Normal, capped_exp

# Indices that line a factor up with first derivatives, or with second ones.
_VECTOR, _MATRIX = np.s_[..., None], np.s_[..., None, None]


class Dual(NDArrayOperatorsMixin):
    """A value (...), with derivatives in m variables: (..., m) and (..., m, m).

    ``second`` is None if only first derivatives are wanted.
    """

    def __init__(self, value: Array, first: Array, second: Array | None) -> None:
        self.value, self.first, self.second = value, first, second

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **how: Any) -> Any:
        values = list(map(value_of, inputs))
        if ufunc in _TESTS:
            return ufunc(*values)
        if ufunc not in _RULES or method != "__call__" or how:
            raise _unknown(ufunc)
        return chain(_RULES[ufunc](*values), *inputs)

    def __array_function__(self, function: Any, _: Any, args: Any, __: Any) -> Any:
        if function is not np.where:
            raise _unknown(function)
        chosen, a, b = args
        value = np.where(chosen, value_of(a), value_of(b))
        return chain((value, 1.0 * chosen, 1.0 - chosen), a, b)

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise _unknown(np.asarray)  # as scipy.stats would, losing the derivatives


def _unknown(function: Any) -> TypeError:
    known = ", ".join(sorted(each.__name__ for each in [*_RULES, np.where]))
    return TypeError(
        f"This use of {function.__name__} cannot be differentiated. Write the formula "
        f"with these functions of numpy and scipy.special, and without +=: {known}."
    )


def value_of(x: Any) -> Array:
    return x.value if isinstance(x, Dual) else np.asarray(x, dtype=float)


def variables(values: Sequence[Array], order: int) -> list[Dual]:
    """Return the values as the variables of first (1) or second (2) derivatives."""
    unit = np.eye(len(values))
    second = np.zeros_like(unit) if order > 1 else None
    return [Dual(value, row, second) for value, row in zip(values, unit, strict=True)]


def chain(jet: Sequence[Any], *inputs: Any) -> Any:
    """Return a function of some inputs, any of which may be a ``Dual``.

    ``jet`` holds its value, its derivative in each input, and then, unless they are all
    zero, its second derivatives: aa, ab, bb for two inputs. None stands for zero.
    """
    duals = [(i, x) for i, x in enumerate(inputs) if isinstance(x, Dual)]
    if not duals:
        return jet[0]
    first = reduce(np.add, [_times(jet[1 + i], x.first, _VECTOR) for i, x in duals])
    if duals[0][1].second is None:
        return Dual(jet[0], first, None)
    terms = [_times(jet[1 + i], x.second, _MATRIX) for i, x in duals]
    pairs = combinations_with_replacement(enumerate(inputs), 2)
    for ((i, a), (j, b)), bend in zip(pairs, jet[1 + len(inputs) :], strict=False):
        if isinstance(a, Dual) and isinstance(b, Dual) and bend is not None:
            outer = a.first[..., :, None] * b.first[..., None, :]
            both = outer if i == j else outer + outer.swapaxes(-1, -2)
            terms.append(_times(bend, both, _MATRIX))
    return Dual(jet[0], first, reduce(np.add, terms))


def _times(factor: Any, derivative: Any, axes: tuple[Any, ...]) -> Array:
    """Multiply. A zero factor gives zero even if the derivative has overflowed."""
    if isinstance(factor, int):
        return derivative if factor == 1 else factor * derivative
    factor = np.asarray(factor)[axes]
    product = factor * derivative
    return product if factor.all() else np.where(factor == 0, 0.0, product)


def _power(a: Array, b: Array) -> tuple[Array, ...]:
    value, lower, log = a**b, a ** (b - 1), np.log(a)
    bend = np.where(b == 1, 0.0, b * (b - 1) * a ** (b - 2))
    return value, b * lower, value * log, bend, lower * (1 + b * log), value * log**2


def _logaddexp(a: Array, b: Array) -> tuple[Array, ...]:
    # fmax makes the shares zero, and not NaN, where both terms are -inf.
    p, q = np.fmax(special.expit(a - b), 0), np.fmax(special.expit(b - a), 0)
    bend = p * q
    return np.logaddexp(a, b), p, q, bend, -bend, bend


def _expit(x: Array) -> tuple[Array, ...]:
    p, q = special.expit(x), special.expit(-x)
    return p, p * q, p * q * (q - p)


def _ndtr(x: Array) -> tuple[Array, ...]:
    density = np.exp(_NORMAL.logpdf(x)[0])
    return special.ndtr(x), density, -x * density


_NORMAL = Normal("lognormal")
_TESTS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_RULES: dict[Any, Callable[..., Sequence[Any]]] = {
    np.add: lambda a, b: (a + b, 1, 1),
    np.subtract: lambda a, b: (a - b, 1, -1),
    np.multiply: lambda a, b: (a * b, b, a, None, 1, None),
    np.divide: lambda a, b: (a / b, 1 / b, -a / b**2, None, -1 / b**2, 2 * a / b**3),
    np.power: _power,
    np.maximum: lambda a, b: (np.maximum(a, b), 1.0 * (a >= b), 1.0 * (a < b)),
    np.minimum: lambda a, b: (np.minimum(a, b), 1.0 * (a <= b), 1.0 * (a > b)),
    np.logaddexp: _logaddexp,
    np.negative: lambda x: (-x, -1),
    np.absolute: lambda x: (abs(x), np.sign(x)),
    np.sqrt: lambda x: (x**0.5, 0.5 * x**-0.5, -0.25 * x**-1.5),
    np.exp: lambda x: (capped_exp(x),) * 3,
    np.expm1: lambda x: (np.expm1(x), np.exp(x), np.exp(x)),
    np.log: lambda x: (np.log(x), 1 / x, -1 / x**2),
    np.log1p: lambda x: (np.log1p(x), 1 / (1 + x), -1 / (1 + x) ** 2),
    special.expit: _expit,
    special.log_expit: lambda x: (special.log_expit(x), _expit(-x)[0], -_expit(x)[1]),
    special.ndtr: _ndtr,
    special.log_ndtr: _NORMAL.logcdf,
    special.gammaln: lambda x: (
        special.gammaln(x),
        special.digamma(x),
        special.polygamma(1, x),
    ),
}
