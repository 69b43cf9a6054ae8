"""A known test, written in random layouts, gives the clean answer or one stop."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import statsalt as sa
from tests.analysis.sheets import b10, offers, run, shown

SCHEDULE = np.array([200, 400, 700, 1000, 1500])
END = SCHEDULE[-1]


def nonsense(rng):
    return (
        "".join(rng.choice(list("qxzjvw"), 2))
        + "u"
        + "".join(rng.choice(list("qxzj"), 2))
    )


def simulate(rng):
    celsius = np.repeat([105, 125, 150], rng.integers(8, 13))
    scale = 1900 * np.exp(0.5 * (sa.arrhenius(celsius, "C") - sa.arrhenius(105, "C")))
    life = np.ceil(scale * rng.weibull(2, len(celsius))) + 20
    hours, failed = np.minimum(life, END).astype(int), life < END
    return pd.DataFrame({"celsius": celsius, "hours": hours, "failed": failed})


def at_readouts(units):
    place = np.minimum(SCHEDULE.searchsorted(units["hours"]), len(SCHEDULE) - 1)
    lower = np.where(units["failed"], np.append(0, SCHEDULE)[place], END)
    return units.assign(
        hours=lower, upper=np.where(units["failed"], SCHEDULE[place], np.nan)
    )


class Sheet:
    """One way to write the test: its words, tolerances, multiplier and clutter."""

    def __init__(self, rng):
        self.rng, self.is_nonsense = rng, rng.random() < 0.6
        self.words = {}
        self.tolerance = rng.choice(["", "±2", " +/-5"])
        self.temp = self.word("Temp")

    def word(self, english):
        return self.words.setdefault(
            english, nonsense(self.rng) if self.is_nonsense else english
        )

    def level(self, celsius):
        return f"{celsius}{self.tolerance}°C"

    def start(self, units):
        table = {
            self.word("Unit"): [f"U{i + 1}" for i in range(len(units))],
            self.temp: units["celsius"].map(self.level),
        }
        for name in ["Mass", "Width"][: self.rng.integers(3)]:
            table[self.word(name)] = self.rng.normal(12, 0.3, len(units)).round(3)
        return pd.DataFrame(table)

    def verdicts(self, failed):
        return np.where(failed, self.word("fail"), self.word("pass"))

    def unit_rows(self, units):
        factor, header = [(1, ""), (100, " (x100)")][self.rng.integers(2)]
        more = {self.word("Hours") + header: units["hours"] / factor}
        return self.start(units).assign(
            **more, **{self.word("Result"): self.verdicts(units["failed"])}
        )

    def with_means(self, units):
        table = self.unit_rows(units)
        means = table.select_dtypes("number").mean().round(3).to_dict()
        return pd.concat(
            [table, pd.DataFrame([{self.word("Unit"): nonsense(self.rng), **means}])]
        )

    def grid(self, units):
        failed = {f"{t} h": units["failed"] & (units["hours"] <= t) for t in SCHEDULE}
        return self.start(units).assign(
            **{k: self.verdicts(v) for k, v in failed.items()}
        )

    def log(self, units):
        grid = self.grid(units)
        names = {"var_name": self.word("Hours"), "value_name": self.word("Result")}
        table = grid.melt(list(grid)[: -len(SCHEDULE)], **names)
        return table[
            ~table.duplicated([self.word("Unit"), self.word("Result")])
            | (table[self.word("Result")] == self.word("pass"))
        ]

    def counted(self, units):
        rows = units.groupby(list(units)).size().reset_index(name="n")
        table = self.unit_rows(rows).iloc[:, 1:].assign(**{self.word("Qty"): rows["n"]})
        total = {self.temp: nonsense(self.rng), self.word("Qty"): len(units)}
        return pd.concat([table, pd.DataFrame([total])])

    def wide(self, units):
        cells = units["hours"].astype(str) + np.where(units["failed"], "", "+")
        groups = cells.groupby(units["celsius"])
        table = pd.DataFrame({self.level(c): x.to_numpy() for c, x in groups})
        self.temp = "temp"
        return table.rename_axis(self.word("Unit")).reset_index()


LAYOUTS = ["unit_rows", "with_means", "grid", "log", "counted", "wide"]


@pytest.mark.parametrize("seed", range(48))
@pytest.mark.usefixtures("_no_checks")
@pytest.mark.filterwarnings("ignore::statsalt.LifeDataWarning")
def test_the_clean_answer_or_one_stop(seed):
    rng, layout = np.random.default_rng(seed), LAYOUTS[seed % len(LAYOUTS)]
    units, sheet = simulate(rng), Sheet(rng)
    getattr(sheet, layout)(units).to_csv(Path("lab.csv"), index=False)
    how = {"status": "failed"}
    if layout in ("grid", "log"):
        units, how = at_readouts(units), {"upper": "upper", "status": "failed"}
    clean = sa.LifeStressModel.from_formula(
        "hours ~ arrhenius(celsius, 'C')", units, **how
    )
    life = clean.fit().predict({"celsius": 55}, which="quantile", p=0.1).iloc[0]
    first = run(
        ["analyze", "lab.csv", "--use", f"{sheet.temp}=55C", "--method", "wald"]
    )
    answers = [first]
    if isinstance(first, str):
        tried = [
            (run(words), reads)
            for words, reads in offers(first)
            if "VALUE" not in str(words)
        ]
        answers = [found for found, _ in tried if isinstance(found, dict)]
        assert all(reads.startswith(shown(x)) for x, reads in tried if x in answers)
    counts = f"{len(units)} units, {units['failed'].sum()} failed"
    right = [
        x
        for x in answers
        if shown(x) == counts and b10(x) == pytest.approx(life, rel=1e-5)
    ]
    assert right, first
