"""The design that a test under changing stress actually covered.

It stands in for the design matrix of a regression: its rank says what can be
estimated, and it sets the scale of each coefficient.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from statsalt.core.distributions import Array, Distribution
from statsalt.core.exposure.likelihood import LEAST_EXPOSURE, Stresses
from statsalt.core.general import Spread
from statsalt.core.likelihood import sum_by, whiten
from statsalt.core.records import Ends, Records

# How many times further out than the usual stresses a term counts in full.
_REMOTE = 10


class Survey(NamedTuple):
    """The stresses that the units met while they were watched."""

    #: The design at each end.
    at_ends: Array
    #: How the design strays from its mean along each path, weighted by time.
    changes: Array
    #: The design averaged over time, for each record.
    average: Array

    @property
    def design(self) -> Array:
        """Rows that span every design row that was met."""
        return np.vstack([self.at_ends, self.changes])


@np.errstate(all="ignore")
def survey(stresses: Stresses, ends: Ends) -> Survey:
    """Look along each path as far as its last end, leaving out idle times."""
    history, moving = stresses.history, stresses.moving
    path, t, n_paths = stresses.path[ends.row], np.exp(ends.y), len(history.last)
    latest = np.zeros(n_paths)
    np.maximum.at(latest, path, t)
    last, elapsed = history.locate(np.arange(n_paths), latest)
    width = history.width.copy()
    width[last] = elapsed
    met = (np.arange(len(width)) <= last[history.path]) & (latest[history.path] > 0)
    panel = np.flatnonzero(met & ~history.idle)
    terms, owner = (
        history.nodes(panel[None], width[None, panel]).terms[0],
        history.path[panel],
    )
    at, elapsed = history.locate(path, t)
    now, idle = history.values(at, elapsed)[:-1], history.idle[at]
    origin = stresses.exog[0, moving]
    weight = width[panel] * _damping(terms, width[panel], now[:, ~idle], origin)
    time = np.maximum(np.bincount(owner, weight.sum(axis=0), n_paths), LEAST_EXPOSURE)
    share = weight / time[owner]
    mean = np.zeros((len(moving), n_paths))
    if len(moving) and len(panel):
        mean = sum_by((terms * share).sum(axis=1), owner, n_paths)
    # Rounding must not pass for a change of stress.
    strays = terms - mean[:, None, owner]
    strays[abs(strays) <= 1e-13 * abs(terms + origin[:, None, None])] = 0
    strays *= np.sqrt(share * np.bincount(path, None, n_paths)[owner])
    changes = np.zeros((terms.shape[1] * len(panel), stresses.exog.shape[1]))
    changes[:, moving] = strays.reshape(len(moving), len(changes)).T
    at_ends, average = stresses.exog[ends.row], stresses.exog.copy()
    at_ends[:, moving] += np.where(idle, mean[:, path], now).T
    average[:, moving] += mean[:, stresses.path].T
    return Survey(at_ends, changes, average)


def _damping(terms: Array, width: Array, at_ends: Array, origin: Array) -> Array:
    """Return weights for the nodes that keep remote ones from setting the scale.

    Near the foot of a ramp a term such as 1/volts is vast, and nothing wears.
    """
    if not (terms.size and at_ends.size):
        return np.ones(terms.shape[1:])
    centre = np.median(at_ends, axis=1)
    distance = abs(terms - centre[:, None, None])
    reach = np.ptp(at_ends, axis=1)
    for j, of_panels in enumerate(distance.max(axis=1)):
        order = np.argsort(of_panels)
        quartile = np.searchsorted(width[order].cumsum(), width.sum() / 4)
        reach[j] = max(reach[j], of_panels[order[quartile]])
    reach[reach <= 1e-6 * (abs(centre) + abs(origin))] = np.inf  # only rounding
    remote = (distance / (_REMOTE * reach[:, None, None])).max(axis=0)
    return np.maximum(remote, 1) ** -2.0


@dataclass(frozen=True, eq=False)
class SurveyedTest:
    """A test under changing stress and its distribution, in natural logs."""

    dist: Distribution
    records: Records
    stresses: Stresses
    spread: Spread

    @cached_property
    def survey(self) -> Survey:
        return survey(self.stresses, self.records.ends)

    @cached_property
    def basis(self) -> Array:
        """Whitens the design."""
        design = self.survey.design
        return whiten(design)[1] * np.sqrt(len(self.survey.at_ends) / len(design))
