"""Read a million rows, in several forms, beside pandas.read_csv.

pandas is told each file's encoding, separator and title rows; statsalt finds them.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, agree, report, seconds

import statsalt as sa
from statsalt.analysis.answer import _prepare
from statsalt.analysis.options import Options


def forms(n):
    """Yield a name, a table, the title above it, and the options to write it with."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "celsius": rng.choice([150, 170, 190, 220], n),
            "hours": rng.lognormal(8, 1, n).round(2),
            "failed": rng.integers(0, 2, n),
        }
    )
    yield "clean", table, "", {}
    european = {"sep": ";", "decimal": ",", "encoding": "utf-16"}
    yield "UTF-16, a title and decimal commas", table, "Oven 3\n\n", european
    words = np.where(table["failed"], "고장", "정상")
    yield "Korean words", table.assign(failed=words), "", {"encoding": "cp949"}
    serial = [f"SN{i:07d}" for i in range(n)]
    yield "serial numbers", table.assign(serial=serial), "", {}
    marked = table["hours"].astype(str) + np.where(table["failed"], "", "+")
    yield "survivors' marks", table.assign(hours=marked), "", {}
    grouped = table["hours"].map("{:,.2f}".format)
    yield "thousands separators", table.assign(hours=grouped), "", {}


def compare(path, name, table, title, options):
    text = title + table.to_csv(index=False, **options)
    path.write_bytes(text.encode(options.get("encoding", "utf-8")))
    hours = table["hours"].astype(str).str.replace("[+,]", "", regex=True).astype(float)
    agree(sa.read_life_data(path)["hours"], hours, rtol=1e-15)
    return Row(
        f"Read {len(table):,} rows: {name}",
        "pandas.read_csv",
        seconds(lambda: sa.read_life_data(path)),
        seconds(lambda: pd.read_csv(path, skiprows=title.count("\n"), **options)),
        must=1 / 3,
    )


def sheets(n):
    """Yield sheets that must be accounted for: a list with clutter, and a log."""
    rng = np.random.default_rng(0)
    celsius, life = rng.choice([105, 125, 150], n), rng.weibull(2, n) * 900
    table = pd.DataFrame({"serial": [f"SN{i}" for i in range(n)], "celsius": celsius})
    result = np.where(life < 1000, "fail", "pass")
    clutter = {"operator": rng.choice(list("ABC"), n), "mass": rng.normal(9, 1, n)}
    hours = np.minimum(life, 1000).round(1) + 1
    yield "a list of units", table.assign(hours=hours, result=result, **clutter)
    times = np.tile([168, 500, 750, 1000], n // 4)
    first = np.arange(n) // 4
    result = np.where(life[first] < times, "fail", "pass")
    yield "a log of readouts", table.iloc[first].assign(hours=times, result=result)


def accounting(path, table):
    table.to_csv(path, index=False)
    given = {"data": path, "use": "celsius=55"}
    return seconds(lambda: _prepare(Options.of(given), []))


def rows():
    with tempfile.TemporaryDirectory() as folder:
        for (name, few), (_, many) in zip(sheets(10_000), sheets(100_000), strict=True):
            small, large = (accounting(Path(folder, "a.csv"), x) for x in (few, many))
            work = f"Account for 100,000 rows: {name}"
            yield Row(work, "10 times 10,000 rows", large, 10 * small, 0.8)
    with tempfile.TemporaryDirectory() as folder:
        for form in forms(1_000_000):
            yield compare(Path(folder, "lab.csv"), *form)


if __name__ == "__main__":
    report(rows())
