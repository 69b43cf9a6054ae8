"""Small random tests, and a brute-force verdict on their likelihood-ratio limits.

A limit is the extreme of a quantity over the parameters whose log-likelihood is above
the cutoff. Here that region is filled with random points of a separately written
likelihood, and the most extreme ones are polished by SLSQP.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

import statsalt as sa
from statsalt.inference.profile import profile_point
from statsalt.inference.targets import Linear
from statsalt.models.contract import fitted_of
from tests.reference import oracle, trials

DROP = special.chdtri(1, 0.05) / 2
DISTS = ("weibull", "lognormal", "loglogistic")
ERRORS = {
    "exponential": stats.gumbel_l,
    "weibull": stats.gumbel_l,
    "lognormal": stats.norm,
    "loglogistic": stats.logistic,
}


class Case(NamedTuple):
    """A model. The functions take parameters with one column for each point."""

    model: sa.LifeStressModel | sa.StepStressModel
    dist: str
    loglike: Callable
    use: dict
    #: The location and log sigma at ``use``.
    at_use: Callable


def _stopped(life, stop):
    return np.minimum(life, stop), np.where(life <= stop, life, np.inf)


def one_sigma(seed):
    """The tests of the maxima's simulation, late entry and genexp among them."""
    trial = trials.draw(seed, most=40)
    data = {"lower": trial.lower, "upper": trial.upper, "x": trial.x}
    model = sa.LifeStressModel.from_formula(
        "log(lower) ~ x", data, upper="upper", entry=trial.entry, dist=trial.dist
    )

    def at_use(b):
        return b[0] + 2.1 * b[1], b[2] if len(b) > 2 else 0 * b[0]

    return Case(
        model, trial.dist, lambda b: trial.loglike(b[..., None]), {"x": 2.1}, at_use
    )


def sigma_formula(seed):
    """9 to 24 units, with log sigma linear in one stress or in two."""
    rng = np.random.default_rng(seed)
    dist, n, stresses = DISTS[seed % 3], rng.integers(9, 25), 1 + (seed % 4 == 0)
    levels = np.linspace(-1, 1, rng.integers(3, 5))
    x = np.array([np.resize(levels, n), np.where(np.arange(n) < n / 2, -1.0, 1.0)])
    x, use = x[:stresses], rng.uniform([1.5, -3], [4, 3])[:stresses]
    sigma = np.exp(rng.uniform(-1.2, 0) + rng.normal(0, 0.2, stresses) @ x)
    errors = ERRORS[dist].rvs(size=n, random_state=rng)
    life = np.exp(7 + rng.uniform([0.3, 0], [1.2, 0.5])[:stresses] @ x + sigma * errors)
    lower, upper = _stopped(life, np.quantile(life, rng.uniform(0.5, 0.9)))
    names = ["x", "v"][:stresses]
    model = sa.LifeStressModel.from_formula(
        "log(lower) ~ " + " + ".join(names),
        {"lower": lower, "upper": upper, **dict(zip(names, x, strict=True))},
        upper="upper",
        dist=dist,
        sigma_formula=" + ".join(names),
    )

    def lines(b, x):
        return [part[0][..., None] + part[1:].T @ x for part in np.split(b, 2)]

    return Case(
        model,
        dist,
        lambda b: oracle.loglike(dist, *lines(b, x), lower, upper),
        dict(zip(names, use, strict=True)),
        lambda b: [line[..., 0] for line in lines(b, use[:, None])],
    )


def step_stress(seed):
    """4 to 15 units on one profile of two to five rising steps, or on a ramp."""
    rng = np.random.default_rng(seed)
    dist, n, steps = DISTS[seed % 3], rng.integers(4, 16), rng.integers(2, 6)
    x, start = np.linspace(1, -1, steps), 100.0 * np.arange(steps)
    rate = np.exp(-rng.uniform(0.5, 2) * x)
    # On a ramp, x moves at this pace until the last step.
    pace = np.append(np.diff(x) / 100, 0) * (seed % 5 == 4)
    used = np.append(0, np.cumsum(100 * rate))
    errors = ERRORS[dist].rvs(size=n, random_state=rng) * rng.uniform(0.3, 1.5)
    dose = used[-1] * rng.uniform(0.2, 0.8) * np.exp(errors)
    life = np.interp(dose, used, [*start, 100 * steps], right=np.inf)
    t, failed = np.minimum(life, 100 * steps), life < np.inf
    model = sa.StepStressModel.from_formula(
        "t ~ x",
        {"t": t, "failed": failed},
        profile={"start": start, "x": x, "ramp": pace != 0},
        status="failed",
        dist=dist,
    )
    spent = np.clip(t[:, None] - start, 0, 100)
    now = np.searchsorted(start, t) - 1
    x_now = x[now] + pace[now] * (t - start[now])

    def loglike(b):
        b0, b1, s = b[..., None]
        # Doses are summed as logs, which cannot overflow.
        change = -b1[..., None] * pace * spent
        doses = np.log(spent * special.exprel(-abs(change))) + np.maximum(change, 0)
        doses -= b1[..., None] * x
        u = np.logaddexp.reduce(doses, axis=-1)
        at_unit_time = oracle.loglike(
            dist, b0 - u, s, np.ones(n), np.where(failed, 1, np.inf)
        )
        return at_unit_time - ((b1 * x_now + u) * failed).sum(axis=-1)

    return Case(model, dist, loglike, {"x": 2.0}, lambda b: (b[0] + 2 * b[1], b[2]))


KINDS = {"One sigma": one_sigma, "Sigma formula": sigma_formula, "Steps": step_stress}


def quantities(case, res):
    """Yield each quantity's name, its target, and its value on the target's scale."""
    fitted, dist = fitted_of(res), case.dist

    def log_quantile(b, p):
        mu, s = case.at_use(b)
        if dist == "genexp":
            log_p = np.log(p) / np.exp(s)
            return mu + np.where(log_p < -30, log_p, np.log(-oracle.log1mexp(log_p)))
        return mu + np.exp(s) * ERRORS[dist].ppf(p)

    def target(which, p=None, t=None):
        return fitted.query(case.use, which, p, t).target

    yield "B10", target("quantile", p=0.1), lambda b: log_quantile(b, 0.1)
    yield "B90", target("quantile", p=0.9), lambda b: log_quantile(b, 0.9)
    yield "slope", Linear(np.eye(len(res.params))[[1]]), lambda b: b[1]
    y = log_quantile(res.params.to_numpy(), 0.1)
    if abs(y) > 600:
        return

    def log_hazard(b):
        mu, s = case.at_use(b)
        density, _, log_sf = oracle.logs(dist, y - mu, s)
        if dist in ("weibull", "exponential"):  # the difference would lose its digits
            return (y - mu) / np.exp(s) - s - y
        return np.where(log_sf > -1e7, density - log_sf - y, np.nan)

    def z(b):
        mu, s = case.at_use(b)
        return (y - mu) / np.exp(s)

    yield "hazard", target("hazard", t=np.exp(y)), log_hazard
    if dist != "genexp":
        yield "cdf", target("cdf", t=np.exp(y)), z


def fill(loglike, params, root, cutoff, rng, walkers=300, rounds=200):
    """Return points all over the region above the cutoff, one to a column.

    Walkers start far and wide. Each moves by the difference of two others, and keeps
    any move that stays above a floor, which rises to the cutoff, or that goes uphill.
    """
    reach = np.exp(rng.uniform(0, 3.5, walkers))
    points = params[:, None] + root @ rng.normal(size=(len(params), walkers)) * reach
    height, found = loglike(points), [params[:, None]]
    for turn in range(rounds):
        floor = cutoff - 30 * max(1 - 2 * turn / rounds, 0) ** 3
        one, other = rng.integers(walkers, size=(2, walkers))
        stride = np.exp(rng.uniform(-4, 0.3, walkers))
        moved = points + stride * (points[:, one] - points[:, other])
        new = loglike(moved)
        keep = new > np.minimum(height, floor)
        points[:, keep], height[keep] = moved[:, keep], new[keep]
        found.append(moved[:, new >= cutoff])
    return np.hstack(found)


def polish(loglike, quantity, start, root, cutoff):
    """Return the greatest value above the cutoff that SLSQP meets from ``start``."""
    steps = 1e-6 * np.hstack([np.zeros((len(root), 1)), root, -root])
    size = max(abs(quantity(start)) / 10, 1)
    best, known = -np.inf, {}

    def at(x):
        nonlocal best
        if (key := x.tobytes()) not in known:
            near = (start + root @ x)[:, None] + steps
            both = np.array([-quantity(near) / size, loglike(near) - cutoff])
            if both[1, 0] > -1e-6:
                best = max(best, -both[0, 0] * size)
            both = np.clip(np.nan_to_num(both, nan=-1e6), -1e12, 1e12)
            up, down = np.split(both[:, 1:], 2, axis=1)
            known[key] = both[:, 0], (up - down) / 2e-6
        return known[key]

    optimize.minimize(
        lambda x: at(x)[0][0],
        np.zeros(len(root)),
        jac=lambda x: at(x)[1][0],
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda x: at(x)[0][1],
            "jac": lambda x: at(x)[1][1],
        },
        options={"ftol": 1e-10, "maxiter": 80},
    )
    return best


def _starts(cloud, values, whitened):
    """Return the best point, and the best of those far from it and from each other."""
    starts = []
    for _ in range(3):
        best = np.nanargmax(values)
        starts.append(cloud[:, best])
        distance = np.linalg.norm(whitened - whitened[:, [best]], axis=0)
        values = np.where(distance > 2, values, -np.inf)
    return starts


@np.errstate(all="ignore")
def judge(kind, seed):
    """Return a verdict on each 95% limit, by name. One that is wrong holds "MISS"."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            case = KINDS[kind](seed)
            res = case.model.fit()
        except (sa.NotEstimableError, sa.DataError):
            return {}
        return _judge_fit(case, res, np.random.default_rng(seed))


def _judge_fit(case, res, rng):
    fit, cutoff, verdicts = fitted_of(res).fit, res.llf - DROP, {}
    root = np.linalg.cholesky(fit.cov)
    cloud = fill(case.loglike, fit.params, root, cutoff, rng)
    whitened = np.linalg.solve(root, cloud)
    for name, target, quantity in quantities(case, res):
        for side, end in ((-1, "lower"), (1, "upper")):

            def signed(b, side=side, quantity=quantity):
                return side * quantity(b)

            starts = _starts(cloud, signed(cloud), whitened)
            brute = max(polish(case.loglike, signed, b, root, cutoff) for b in starts)
            try:
                limit, theta = profile_point(fit, target, side, cutoff)
            except sa.NotEstimableError:
                verdicts[name, end] = "refused", np.nan, brute
                continue
            point = fit.likelihood.params(theta)
            attained = signed(point) if case.loglike(point) > cutoff - 1e-5 else -np.inf
            verdict = _verdict(side * limit, brute, attained, target.scale.reach)
            verdicts[name, end] = verdict, side * limit, brute
    return verdicts


def _verdict(limit, brute, attained, reach):
    """Judge an upper limit, given the quantity's value where it is said to be met."""
    if min(limit, max(brute, attained)) > min(reach, 700):
        return "open"
    if limit == np.inf:
        return "left open"
    slack = 1e-4 * (1 + abs(limit))
    if brute > limit + slack:
        return "MISS: too short"
    if np.isnan(attained):  # The oracle has no digits left so far into the tail.
        return "unchecked"
    return "agrees" if max(brute, attained) > limit - slack else "MISS: too long"
