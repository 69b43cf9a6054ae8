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
    time = np.maximum(np.bincount(owner, width[panel], n_paths), LEAST_EXPOSURE)
    share = width[panel] / time[owner]
    mean = np.zeros((len(moving), n_paths))
    if len(moving) and len(panel):
        mean = sum_by(terms.mean(axis=1) * share, owner, n_paths)
    # Rounding must not pass for a change of stress.
    strays = terms - mean[:, None, owner]
    strays[abs(strays) <= 1e-13 * abs(terms + stresses.exog[0, moving, None, None])] = 0
    strays *= np.sqrt(share * np.bincount(path, None, n_paths)[owner] / terms.shape[1])
    changes = np.zeros((terms.shape[1] * len(panel), stresses.exog.shape[1]))
    changes[:, moving] = strays.reshape(len(moving), len(changes)).T
    panel, elapsed = history.locate(path, t)
    now = history.values(panel, elapsed)[:-1]
    at_ends, average = stresses.exog[ends.row], stresses.exog.copy()
    at_ends[:, moving] += np.where(history.idle[panel], mean[:, path], now).T
    average[:, moving] += mean[:, stresses.path].T
    return Survey(at_ends, changes, average)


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
