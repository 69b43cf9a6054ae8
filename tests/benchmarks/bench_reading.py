"""Read a million rows, in several forms, beside pandas.read_csv.

pandas is told each file's encoding, separator and title rows; statsalt finds them.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, agree, report, seconds

import statsalt as sa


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


def rows():
    with tempfile.TemporaryDirectory() as folder:
        for form in forms(1_000_000):
            yield compare(Path(folder, "lab.csv"), *form)


if __name__ == "__main__":
    report(rows())
