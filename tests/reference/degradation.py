"""Degradation models written out plainly, and random tests to put to them.

Nothing here uses statsalt's likelihoods, except where ``challenge`` says so.
"""

import warnings
from dataclasses import dataclass, field
from unittest import mock

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import statsalt as sa
from statsalt.core.search import climb
from statsalt.models.contract import spec_of
from statsalt.models.degradation import search
from statsalt.models.degradation.coordinates import Coordinates

G = {
    "y": (np.array, np.array),
    "log(y)": (np.log, np.exp),
    "sqrt(y)": (np.sqrt, np.square),
}
LOG_SLOPE = {
    "y": np.zeros_like,
    "log(y)": lambda y: -np.log(y),
    "sqrt(y)": lambda y: -np.log(2 * np.sqrt(y)),
}
ERRORS = {"normal": stats.norm, "logistic": stats.logistic, "sev": stats.gumbel_l}


@dataclass
class Trial:
    """A model with its true parameters, and a table with t, x, w, group and y."""

    left: str
    stresses: list
    options: dict
    truth: dict
    direction: int
    data: pd.DataFrame = field(repr=False)

    def model(self, **changes):
        kind = (
            sa.RepeatedDegradationModel
            if "unit" in self.options
            else sa.DestructiveDegradationModel
        )
        formula = f"{self.left} ~ {' + '.join(['1', *self.stresses])}"
        return kind.from_formula(formula, self.data, time="t", **self.options | changes)

    def path(self, params, at, t, u=0.0, effect=0.0, direction=None):
        """Return g(y) without its error; ``effect`` is on the baseline or the limit."""
        options, g = self.options, G[self.left][0]
        known = {n: g(options[n]) for n in ("baseline", "limit") if n in options}
        levels = {**known, **dict(params)}
        if "random" in options:
            levels[options["random"]] = levels[options["random"]] + effect
        log_tau = params["Intercept"] + sum(
            params[n] * np.asarray(at[n]) for n in self.stresses
        )
        power = options.get("power") or np.exp(params["log_power"])
        with np.errstate(all="ignore"):
            log_s = power * (np.log(t) - log_tau - u)
            s, d = np.exp(np.minimum(log_s, 200)), direction or self.direction
        if options["path"] == "log":
            return d * log_s
        if options["path"] == "linear":
            return levels["baseline"] + d * s
        h = -np.expm1(-s) if options["path"] == "first-order" else s / (1 + s)
        return levels["baseline"] + (levels["limit"] - levels["baseline"]) * h

    def loglike(self, params):
        return max(self._loglike(params, direction) for direction in (1, -1))

    @np.errstate(all="ignore")
    def _loglike(self, params, direction):
        data, sigma = self.data, np.exp(params["log_sigma"])
        y, t = G[self.left][0](data.y.to_numpy()), data.t.to_numpy()
        log_slope = LOG_SLOPE[self.left](data.y.to_numpy())
        if "log_sd_unit" in params:
            units = data.groupby("group").indices.values()
            return log_slope.sum() + sum(
                self._unit(params, direction, rows, y, t) for rows in units
            )
        error = y - self.path(params, data, t, direction=direction)
        if "log_sd_batch" in params:
            same = data.group.to_numpy() == data.group.to_numpy()[:, None]
            cov = sigma**2 * np.eye(len(y)) + np.exp(2 * params["log_sd_batch"]) * same
            return log_slope.sum() + stats.multivariate_normal.logpdf(error, cov=cov)
        dist = ERRORS[self.options.get("dist", "normal")](scale=sigma)
        status = data.get("status", "exact")
        each = np.where(status == "left", dist.logcdf(error), dist.logsf(error))
        return np.where(status == "exact", dist.logpdf(error) + log_slope, each).sum()

    def _unit(self, params, direction, rows, y, t):
        """Integrate over log tau on an even grid, and again where the mass lies."""
        at = {n: self.data[n].to_numpy()[rows] for n in self.stresses}
        sd, name = np.exp(params["log_sd_unit"]), self.options.get("random")
        second = np.exp(params.get(f"log_sd_{name}", -np.inf))
        corr, z = np.tanh(params.get("atanh_corr", 0)), np.linspace(-12, 12, 801)
        variance, own = np.exp(2 * params["log_sigma"]), second**2 * (1 - corr**2)
        for _ in range(3):
            u, mean = sd * z[:, None], corr * second * z[:, None]
            path = self.path(params, at, t[rows], u, mean, direction)
            loading = self.path(params, at, t[rows], u, mean + 1, direction) - path
            error, size = y[rows] - path, variance + own * (loading**2).sum(axis=1)
            squares = (error**2).sum(axis=1) - own * (error * loading).sum(
                axis=1
            ) ** 2 / size
            log_det = (len(rows) - 1) * np.log(variance) + np.log(size)
            log_f = (
                -(
                    squares / variance
                    + log_det
                    + z**2
                    + (len(rows) + 1) * np.log(2 * np.pi)
                )
                / 2
            )
            log_f = np.nan_to_num(log_f, nan=-np.inf)
            step, mass = z[1] - z[0], z[log_f >= log_f.max() - 40]
            z = np.linspace(mass[0] - step, mass[-1] + step, 801)
        return special.logsumexp(log_f) + np.log(step)

    def simulate(self, rng):
        """Fill in the readings."""
        truth, data, name = self.truth, self.data, self.options.get("random")
        z, other = rng.standard_normal((2, data.group.max() + 1))[:, data.group]
        corr = np.tanh(truth.get("atanh_corr", 0))
        u = np.exp(truth.get("log_sd_unit", -np.inf)) * z
        effect = np.exp(truth.get(f"log_sd_{name}", -np.inf)) * (
            corr * z + np.sqrt(1 - corr**2) * other
        )
        error = ERRORS[self.options.get("dist", "normal")].rvs(
            size=len(data), random_state=rng
        )
        g = self.path(truth, data, data.t.to_numpy(), u, effect)
        g = (
            g
            + np.exp(truth.get("log_sd_batch", -np.inf)) * z
            + np.exp(truth["log_sigma"]) * error
        )
        self.data = data.assign(y=G[self.left][1](g))
        return self


def random_trial(seed, kind=None):
    """Return a random test. About half are hard: small, noisy, short or wrong."""
    rng = np.random.default_rng(seed)
    is_hard = rng.random() < 0.5
    kind = kind or rng.choice(
        ["plain", "censored", "batch", "unit", "second"],
        p=[0.42, 0.15, 0.15, 0.16, 0.12],
    )
    path = str(
        rng.choice(
            ["linear", "first-order", "second-order", "log"][
                : 3 if kind == "second" else 4
            ]
        )
    )
    stresses = ["x", "w"][: rng.choice(3, p=[0.1, 0.7, 0.2])]
    x = np.linspace(0, 1, rng.integers(2, 5))
    levels = pd.MultiIndex.from_product(
        [x if stresses else [0.0], [0.0, 1.0][: 1 + ("w" in stresses)]]
    )
    n_times = rng.integers(3, 6) if is_hard else rng.integers(5, 9)
    times = (
        np.geomspace(0.03, 1, n_times)
        if rng.random() < 0.4
        else np.arange(1, n_times + 1) / n_times
    )
    times = np.append([0.0] * int(path != "log" and rng.random() < 0.6), times)
    copies = rng.integers(1, 4) if is_hard else rng.integers(3, 6)
    is_repeated, clock = kind in ("unit", "second"), 10 ** rng.uniform(-2, 6)
    copies = max(copies + is_repeated, 5 * (len(levels) == 1))
    rows = [
        (t * clock, *level, i * copies + k if is_repeated else i * len(times) + j)
        for i, level in enumerate(levels)
        for j, t in enumerate(times)
        for k in range(copies)
    ]
    data = pd.DataFrame(rows, columns=["t", "x", "w", "group"])
    data = data[rng.random(len(data)) > 0.1 * is_repeated].reset_index(drop=True)

    left, direction = str(rng.choice(list(G))), int(rng.choice([-1, 1]))
    power = np.exp(rng.uniform(-1, 0.7))
    size = (
        10 ** rng.uniform(-3, 4)
        if left != "log(y)" and path != "log"
        else rng.uniform(0.3, 2)
    )
    # The log age at the harshest stress and the last time; the change there is `size`.
    age = rng.uniform(-2, 2.5) if is_hard else rng.uniform(0, 1.5)
    baseline = size * (
        rng.normal(0, 3) if left == "y" else 30 if left == "sqrt(y)" else 2
    )
    age = {
        "linear": np.log(size),
        "log": direction * (30 if left == "sqrt(y)" else baseline),
    }.get(path, age)
    truth = {"Intercept": np.log(clock) - age / power}
    truth |= {
        n: rng.uniform(0.3, 5 if is_hard else 2.2) / power / (1 + (n == "w"))
        for n in stresses
    }
    truth |= {
        "baseline": baseline,
        "limit": baseline + direction * size,
        "log_power": np.log(power),
    }
    sigma = size * 10 ** (rng.uniform(-1.6, -0.2) if is_hard else rng.uniform(-3, -1.2))
    truth["log_sigma"] = np.log(sigma)
    options = {"path": path}
    if kind == "batch":
        options["batch"], truth["log_sd_batch"] = (
            "group",
            np.log(sigma) + rng.uniform(-2, 0.7),
        )
    elif is_repeated:
        options["unit"] = "group"
        truth["log_sd_unit"] = np.log(
            rng.uniform(0.05, 1.2 if is_hard else 0.5) / power
        )
    else:
        options["dist"] = str(rng.choice(list(ERRORS)))
    if kind == "second":
        name = options["random"] = str(
            rng.choice(["baseline", "limit"][: 1 + (path != "linear")])
        )
        truth[f"log_sd_{name}"] = np.log(size) + rng.uniform(
            -4 if is_hard else -3, -1.5
        )
        truth["atanh_corr"] = rng.normal(0, 0.6)
    trial = Trial(left, stresses, options, truth, direction, data).simulate(rng)
    if is_hard and path != "log" and kind != "second" and rng.random() < 0.3:
        options["path"] = str(rng.choice(["linear", "first-order", "second-order"]))
    has = {"baseline": path != "log", "limit": "order" in options["path"]}
    for name in has:
        if has[name] and name != options.get("random") and rng.random() < 0.3:
            options[name] = float(G[left][1](truth[name]))
    if rng.random() < 0.35:
        options["power"] = float(power)
    if kind == "censored":
        y = trial.data.y
        low, high = np.quantile(y, [rng.uniform(0, 0.3), rng.uniform(0.8, 1)])
        status = np.select([y < low, y > high], ["left", "right"], "exact")
        trial.data, options["status"] = (
            trial.data.assign(y=y.clip(low, high), status=status),
            "status",
        )
    return trial


@np.errstate(all="ignore")
def challenge(trial, spec, n_starts, rng):
    """Return the highest point that BFGS finds from the truth and from random starts.

    It climbs statsalt's likelihood, whose value ``verdict`` checks.
    """
    runs = []
    for i in range(n_starts):
        allowed = search.directions(spec.form)
        direction = trial.direction if i % 4 < 3 else -trial.direction
        frame = Coordinates(
            spec.readings,
            spec.form,
            direction if direction in allowed else allowed[0],
            True,
        )
        likelihood = search.likelihood_of(frame, spec.dist)
        theta = frame.theta(np.array([trial.truth[name] for name in spec.names]))
        if i or not np.isfinite(theta).all():
            theta = rng.normal(0, 1.2, len(theta))
            theta[-1] = rng.uniform(-2, 0)

        def loss(theta, likelihood=likelihood):
            value, gradient, _ = likelihood.evaluate(theta)
            is_finite = np.isfinite(value + gradient.sum())
            return (-value, -gradient) if is_finite else (1e100, 0 * theta)

        found = optimize.minimize(
            loss, theta, jac=True, options={"maxiter": 60, "gtol": 1e-2}
        )
        value = likelihood.accurate_at(found.x).term_values(found.x).sum()
        runs.append((np.nan_to_num(value, nan=-np.inf), i, likelihood, found.x))
    return climb(*max(runs)[2:])


def verdict(trial, n_starts, seed=0):
    """Return what became of a test, and what is wrong with that, if anything."""
    best, ends = search.Search.best, {}

    def best_once(self):
        """The fit's own search is the one to judge, and is too slow to repeat."""
        if self.form not in ends:
            ends[self.form] = best(self)
        return ends[self.form]

    with warnings.catch_warnings(), mock.patch.object(search.Search, "best", best_once):
        warnings.simplefilter("ignore", sa.LifeDataWarning)
        model = trial.model()
        try:
            res, outcome = model.fit(), "maximum"
        except sa.NotEstimableError as error:
            res, outcome = None, str(error)
    spec = spec_of(model)
    if outcome.startswith(
        ("There are too few reading times", "Every batch", "No unit")
    ):
        return outcome, ""  # a matter of counting
    if res is not None:
        if abs(trial.loglike(res.params) - res.llf) > 1e-5:
            return outcome, f"llf is {res.llf}, and not {trial.loglike(res.params)}"
        if len(res.params) < len(spec.names):
            outcome = "maximum without an effect"
    with np.errstate(all="ignore"):
        ours = best_once(search.Search(spec.readings, spec.form, spec.dist))
        theirs = challenge(trial, spec, n_starts, np.random.default_rng(seed))
    gain = theirs.peak.value - ours.peak.value
    if gain > 1e-4 and (ours.is_interior or theirs.is_interior):
        return outcome, f"another start gains {gain:.3g}"
    if "show no plateau" in outcome and "random" not in trial.options:
        # Then the supremum is the linear path's.
        line = spec.but(path="linear")
        with np.errstate(all="ignore"):
            value = search.Search(line.readings, line.form, line.dist).best().peak.value
        if abs(value - ours.peak.value) > 1e-3:
            return outcome, f"the linear path differs by {value - ours.peak.value:.3g}"
    return outcome, ""
