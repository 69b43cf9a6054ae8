"""The likelihood of independent failure modes, and other outcomes of their test.

Each mode sees the others' failures as censoring, so the likelihood is a product
in which no parameter appears twice.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from statsalt.core.competing.system import System
from statsalt.core.distributions import WEIBULL, Array, Triple
from statsalt.core.likelihood import Fit, Fits, Likelihood
from statsalt.core.records import Ends
from statsalt.core.simulation import Scheme


def slices(sizes: Sequence[int]) -> list[slice]:
    """Return the places of consecutive blocks of these sizes."""
    return [slice(int(a), int(b)) for a, b in pairwise(np.cumsum([0, *sizes]))]


def _diagonal(blocks: Sequence[Array]) -> Array:
    """Set matrices, or batches of them, along a diagonal."""
    rows, columns = (slices([b.shape[axis] for b in blocks]) for axis in (-2, -1))
    whole = np.zeros((*blocks[0].shape[:-2], rows[-1].stop, columns[-1].stop))
    for block, row, column in zip(blocks, rows, columns, strict=True):
        whole[..., row, column] = block
    return whole


class JointLikelihood(Likelihood):
    """The modes' likelihoods, whose parameters lie side by side at ``places``."""

    def __init__(self, parts: Sequence[Likelihood], places: Sequence[slice]) -> None:
        self.parts, self.places = parts, places

    @classmethod
    def fit_of(cls, fits: Sequence[Fit]) -> Fit:
        """Join the modes' own maxima, which make the maximum of the whole."""
        places = slices([len(fit.theta) for fit in fits])
        return Fit(
            cls([fit.likelihood for fit in fits], places),
            np.concatenate([fit.theta for fit in fits]),
            sum(fit.llf for fit in fits),
            _diagonal([fit.hessian for fit in fits]),
        )

    @cached_property
    def ends(self) -> Ends:  # type: ignore[override]
        """Every mode's ends in turn, to say which record each score belongs to."""
        y, weight, row = (
            np.concatenate([getattr(part.ends, name) for part in self.parts])
            for name in ("y", "weight", "row")
        )
        return Ends.right_censored(y, weight, row, 0)

    def split(self, values: Array) -> Iterator[tuple[Likelihood, Array]]:
        """Pair each mode's likelihood with its share of theta or of the parameters."""
        for part, place in zip(self.parts, self.places, strict=True):
            yield part, values[..., place]

    def evaluate(self, theta: Array) -> Triple:
        values, gradients, hessians = zip(
            *(part.evaluate(own) for part, own in self.split(theta)), strict=True
        )
        return np.sum(values, axis=0), np.hstack(gradients), _diagonal(hessians)

    def end_scores(self, theta: Array) -> Array:
        return _diagonal([part.end_scores(own) for part, own in self.split(theta)])

    def end_values(self, theta: Array) -> Array:
        return np.hstack([part.end_values(own) for part, own in self.split(theta)])

    def params(self, theta: Array) -> Array:
        return np.hstack([part.params(own) for part, own in self.split(theta)])

    def jacobian(self, theta: Array) -> Array:
        return _diagonal([part.jacobian(own) for part, own in self.split(theta)])

    def theta(self, params: Array) -> Array:
        return np.hstack([part.theta(own) for part, own in self.split(params)])

    def hessian_in_params(self, theta: Array) -> Array:
        return _diagonal([part.hessian_in_params(t) for part, t in self.split(theta)])

    def with_ends(self, ends: Ends) -> JointLikelihood:
        """``ends`` are the units', and must say which mode each failure was."""
        assert isinstance(ends, CausedEnds)
        parts = [part.with_ends(ends.of_mode(j)) for j, part in enumerate(self.parts)]
        return JointLikelihood(parts, self.places)

    def refit_by_cause(self, cause: Array, params: Array, ends: Ends) -> Fits:
        """Fit a batch of outcomes. Unless they say, each record keeps its ``cause``."""
        if not isinstance(ends, CausedEnds):
            ends = CausedEnds(**vars(ends), cause=cause[ends.row[ends.exact]])
        fits = [
            part.refit(ends.of_mode(j), own)
            for j, (part, own) in enumerate(self.split(params))
        ]
        return Fits(
            np.hstack([fit.params for fit in fits]),
            _diagonal([fit.cov for fit in fits]),
            np.sum([fit.llf for fit in fits], axis=0),
            np.all([fit.found for fit in fits], axis=0),
        )


@dataclass(frozen=True, eq=False)
class CausedEnds(Ends):
    """The ends of whole units, with the mode of each exact one."""

    cause: Array

    def of_mode(self, mode: int) -> Ends:
        """Lay each failure out twice: as this mode's, and as censoring it.

        One of the two has no weight, so a batch keeps one layout.
        """
        n, own = self.exact.stop, self.cause == mode
        weight = np.broadcast_to(self.weight, (*self.batch_shape, len(self.row)))
        failed, rest = weight[..., :n], weight[..., n:]
        later = (self.left, self.lower, self.upper, self.entry)
        return Ends(
            np.concatenate([self.y[..., :n], self.y], axis=-1),
            np.concatenate([failed * own, failed * ~own, rest], axis=-1),
            np.concatenate([self.row[:n], self.row]),
            self.log_width,
            self.exact,
            slice(n, self.right.stop + n),
            *(slice(part.start + n, part.stop + n) for part in later),
        )


class SystemLifetimes(NamedTuple):
    """The distribution of the first failure, for each record."""

    system: System

    def cdf(self, rows: Array, y: Array) -> Array:
        return WEIBULL.cdf(self.system.take(rows).log_cumulative_hazard(y)[0])

    def log_quantile(self, rows: Array, p: Array) -> Array:
        return self.system.take(rows).log_quantile(p)[0]


@dataclass(frozen=True, eq=False)
class WithCauses:
    """Draw first failures under a censoring scheme, and then the mode of each."""

    scheme: Scheme

    @property
    def description(self) -> str:
        return self.scheme.description

    @property
    def width(self) -> int:
        return 2 * self.scheme.width

    @np.errstate(all="ignore")
    def draw(self, life: Any, size: int, rng: np.random.Generator) -> Ends:
        ends = self.scheme.draw(life, size, rng)
        y = ends.y[..., ends.exact]
        shares = life.system.take(ends.row[ends.exact]).hazard_shares(y)
        cause = (rng.random(y.shape) > shares.cumsum(axis=0)[:-1]).sum(axis=0)
        return CausedEnds(**vars(ends), cause=cause)
