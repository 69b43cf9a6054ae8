"""The distribution of life where a share of units is weak."""

from __future__ import annotations

from typing import Any

import numpy as np

from statsalt.core.life_distribution import LifeDistribution


class WeakBesideWearOut(LifeDistribution):
    """S = (1 - share F_weak) (1 - F_main). The location and spread are the main ones.

    Without these ranges the likelihood is unbounded, as either sigma goes to zero.
    """

    title = "Weak Units"
    shapes = {  # noqa: RUF012
        "share": (0.0, 0.5),
        "log_life_ratio": (-25.0, 0.0),
        "log_sigma_ratio": (float(np.log(0.25)), float(np.log(20))),
    }
    scales_time = True

    def logpdf(self, y: Any, share: Any, **named: Any) -> Any:
        main, weak = _both(**named)
        early = np.log(share) + self.plain.logpdf(y, *weak) + self.plain.logsf(y, *main)
        late = self._spared(y, share, weak) + self.plain.logpdf(y, *main)
        return np.logaddexp(early, late)

    def logsf(self, y: Any, share: Any, **named: Any) -> Any:
        main, weak = _both(**named)
        return self._spared(y, share, weak) + self.plain.logsf(y, *main)

    def logcdf(self, y: Any, share: Any, **named: Any) -> Any:
        main, weak = _both(**named)
        late = self._spared(y, share, weak) + self.plain.logcdf(y, *main)
        return np.logaddexp(np.log(share) + self.plain.logcdf(y, *weak), late)

    def _spared(self, y: Any, share: Any, weak: tuple[Any, Any]) -> Any:
        """Return the log of the chance that no defect has caused a failure."""
        return np.log1p(share * np.expm1(self.plain.logsf(y, *weak)))


def _both(
    location: Any, spread: Any, log_life_ratio: Any, log_sigma_ratio: Any
) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    return (location, spread), (location + log_life_ratio, spread + log_sigma_ratio)


class WeakAlone(LifeDistribution):
    """S = 1 - share F_weak. The location and spread are the weak units'."""

    title = "Weak Units"
    shapes = {"share": (0.0, 1.0)}  # noqa: RUF012
    may_survive = scales_time = True

    def logpdf(self, y: Any, share: Any, **weak: Any) -> Any:
        return np.log(share) + self.plain.logpdf(y, **weak)

    def logsf(self, y: Any, share: Any, **weak: Any) -> Any:
        running = np.log(share) + self.plain.logsf(y, **weak)
        return np.logaddexp(np.log1p(-share), running)

    def logcdf(self, y: Any, share: Any, **weak: Any) -> Any:
        return np.log(share) + self.plain.logcdf(y, **weak)
