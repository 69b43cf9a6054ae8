"""First and second derivatives of a formula written in numpy, by forward mode.

JAX would do this, but is too heavy to install and to start for so small a job.

References
----------
Griewank and Walther (2008), *Evaluating Derivatives*, second edition.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from statsalt.core.distributions import Array, Normal, capped_exp

#: Derivatives that are not zero, by their variable or their pair of variables (i <= j).
Sparse = dict[Any, Any]


class Dual(NDArrayOperatorsMixin):
    """A value, with its derivatives in ``size`` variables.

    Most steps of a formula involve few of them, so only those are held. ``bends`` is
    None if only first derivatives are wanted.
    """

    def __init__(
        self, value: Array, slopes: Sparse, bends: Sparse | None, size: int
    ) -> None:
        self.value, self.slopes, self.bends, self.size = value, slopes, bends, size

    @property
    def first(self) -> Array:
        """The gradient, along a last axis."""
        first = np.zeros((*np.shape(self.value), self.size))
        for i, slope in self.slopes.items():
            first[..., i] = slope
        return first

    @property
    def second(self) -> Array:
        """The Hessian, along two last axes."""
        second = np.zeros((*np.shape(self.value), self.size, self.size))
        for (i, j), bend in (self.bends or {}).items():
            second[..., i, j] = second[..., j, i] = bend
        return second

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
    bends: Sparse | None = {} if order > 1 else None
    return [Dual(x, {i: 1}, bends, len(values)) for i, x in enumerate(values)]


def chain(jet: Sequence[Any], *inputs: Any) -> Any:
    """Return a function of some inputs, any of which may be a ``Dual``.

    ``jet`` holds its value, its derivative in each input, and then, unless they are all
    zero, its second derivatives: aa for one input, or aa, ab, bb for two. None is zero.
    """
    duals = [(i, x) for i, x in enumerate(inputs) if isinstance(x, Dual)]
    if not duals:
        return jet[0]
    found = _chained(jet, duals, len(inputs), _times)
    if all(x is None or isinstance(x, int) or x.all() for x in jet[1:]):
        return found
    # A zero factor must give zero, even where the derivative has overflowed.
    own: list[Any] = [
        (found.bends or {}).get((i, i), x) for i, x in found.slopes.items()
    ]
    is_sound = not any(np.isnan(each).any() for each in own)
    return found if is_sound else _chained(jet, duals, len(inputs), _times_or_zero)


def _chained(
    jet: Sequence[Any],
    duals: list[tuple[int, Dual]],
    count: int,
    times: Callable[[Any, Any], Any],
) -> Dual:
    def add(total: Sparse, factor: Any, terms: Any) -> None:
        for key, term in terms:
            term = times(factor, term)
            total[key] = total[key] + term if key in total else term

    slopes: Sparse = {}
    for a, x in duals:
        add(slopes, jet[1 + a], x.slopes.items())
    if duals[0][1].bends is None:
        return Dual(jet[0], slopes, None, duals[0][1].size)
    bends: Sparse = {}
    for a, x in duals:
        add(bends, jet[1 + a], (x.bends or {}).items())
        # The derivatives of the factor jet[1 + a], which the product rule needs.
        moves: Sparse = {}
        for b, y in duals if len(jet) > 1 + count else ():
            if (bend := jet[1 + count + a + b]) is not None:
                add(moves, bend, y.slopes.items())
        for j, move in moves.items():
            add(bends, move, [((i, j), d) for i, d in x.slopes.items() if i <= j])
    return Dual(jet[0], slopes, bends, duals[0][1].size)


def _times(factor: Any, derivative: Any) -> Any:
    if type(derivative) is int and derivative == 1:
        return factor
    return derivative if type(factor) is int and factor == 1 else factor * derivative


def _times_or_zero(factor: Any, derivative: Any) -> Array:
    return np.where(factor == 0, 0.0, factor * derivative)


def _linearly(function: Callable[[Array], Array], x: Any) -> Any:
    """Apply a linear map of whole arrays, such as a sum, to a value or a ``Dual``."""
    if not isinstance(x, Dual):
        return function(x)

    def each(terms: Sparse) -> Sparse:
        shape = np.shape(x.value)
        return {k: function(np.broadcast_to(v, shape)) for k, v in terms.items()}

    return Dual(function(x.value), each(x.slopes), x.bends and each(x.bends), x.size)


def log_average(logs: Any, weights: Array) -> Any:
    """Return log(weights @ exp(logs)), over the first of two axes."""
    top = np.maximum(value_of(logs).max(axis=0), -1e300)
    return top + np.log(_linearly(lambda x: weights @ x, np.exp(logs - top)))


def piecewise(
    chosen: Array, first: Callable[..., Any], second: Callable[..., Any], *inputs: Any
) -> Any:
    """Return ``first(*inputs)`` where ``chosen``, and ``second(*inputs)`` elsewhere.

    Unlike ``np.where``, it gives each function only its own elements, along one axis.
    """
    shape = np.broadcast_shapes(*(value_of(x).shape for x in (chosen, *inputs)))

    def part(function: Callable[..., Any], mask: Array) -> Any:
        def picked(x: Array) -> Array:
            return np.broadcast_to(x, shape)[mask]

        def placed(x: Array) -> Array:
            whole = np.zeros(shape)
            whole[mask] = x
            return whole

        return _linearly(placed, function(*(_linearly(picked, x) for x in inputs)))

    chosen = np.broadcast_to(chosen, shape)
    both = (first, chosen), (second, ~chosen)
    return sum((part(f, mask) for f, mask in both if mask.any()), np.zeros(shape))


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
    np.expm1: lambda x: (np.expm1(x), *(np.exp(x),) * 2),
    np.log: lambda x: (np.log(x), 1 / x, -1 / x**2),
    np.log1p: lambda x: (np.log1p(x), 1 / (1 + x), -1 / (1 + x) ** 2),
    np.sin: lambda x: (np.sin(x), np.cos(x), -np.sin(x)),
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
