"""What to call when ``fit`` finds no estimate.

The advice is written as the error is raised, so it must be quick. It comes from one
approach to the likelihood's supremum, and from no trial of the calls themselves.
"""

from __future__ import annotations

import numpy as np

from statsalt.core.floating import quietly
from statsalt.inference.supremum import Supremum
from statsalt.models.few_failures.beliefs import fewest, priors_example
from statsalt.models.few_failures.bounds import ASSUME_SIGMA, assumptions, supremum_of
from statsalt.models.likelihood import LikelihoodSpec

# With more parameters a posterior takes very long to integrate, or cannot be.
_MOST_INTEGRATED = 30


def instead_of_fit(spec: LikelihoodSpec) -> str:
    """Return the sentences that end a refusal."""
    if not spec.has_bounds:
        return ""
    if not spec.is_smooth:
        return (
            " One line needs fewer failures: for bounds on life, call "
            "LifeStressModel.from_formula(...).fit_bounds()."
        )
    if spec.records.n_failures == 0:
        call = "call model.fit_bounds(), which bounds life and the failure rate."
        first = " ".join(assumptions(spec)[1])
        return f" {first} Then {call}" if first else f" If that is right, {call}"
    try:
        spec.design_data.require_terms()
        if spec.is_unbounded:
            return f" {ASSUME_SIGMA} Then call model.fit_bounds()."
        supremum = supremum_of(spec)
        needed = _lacking_priors(spec, supremum)
    except ValueError:  # both calls would be refused in the same way
        return ""
    advice = ""
    if supremum.is_finite:
        advice += " For the bounds that these data do prove, call model.fit_bounds()."
    if needed and len(spec.names) <= _MOST_INTEGRATED:
        priors = priors_example(spec, needed)
        advice += f" To add what you know already, call model.fit_bayes({priors})."
    return advice


@quietly
def _lacking_priors(spec: LikelihoodSpec, supremum: Supremum) -> list[int]:
    """List few parameters whose priors would leave no direction that is flat."""
    sure: list[int] = []
    for part in spec.parts():
        is_unseen = part.failures <= len(part.coefficients) + len(part.extras)
        if not supremum.likelihood.is_concave:
            # It may level off far away, which only a search would show. Priors on all
            # but the formula's coefficients leave little room for that.
            sure += [*part.extras, *part.scatter]
        elif part.scatter and (is_unseen or supremum.drift[part.scatter[0]] < -0.01):
            sure += part.scatter
    jacobian = supremum.likelihood.jacobian(supremum.fit.theta)
    moves = jacobian / np.linalg.norm(jacobian, axis=1)[:, None] @ supremum.flat_axes

    def would_do(places: list[int]) -> bool:
        held = moves[sure + places]
        return not moves.size or (
            len(held) > 0 and np.linalg.matrix_rank(held, 1e-4) == moves.shape[1]
        )

    others = [place for place in range(len(spec.names)) if place not in sure]
    return sorted(sure + fewest(spec, others, would_do))
