"""What a message suggests is safe to paste, and is something that the command takes."""

import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import statsalt as sa
from statsalt.cli import main
from statsalt.errors.shell import quoted, restored

MOTORETTES = sa.datasets.load("motorettes")
NAMES = [
    "`touch x`",
    "$HOME",
    "$(touch x)",
    'it\'s "5" !ls',
    "%PATH% & echo",
    "-a; b | c",
    "a\\",
    "two\nlines\x1b[0m",
    r"\u{24}",
    "\u201cx\u201d",
    "~",
    "",
]


def through_bash(text):
    if not shutil.which("bash"):
        pytest.skip("needs bash")
    script = "set -H -o history\nprintf '%s\\0' " + text + "\n"
    done = subprocess.run(["bash"], input=script.encode(), capture_output=True)
    return done.stdout.decode().split("\0")[:-1]


def test_a_word_survives_bash():
    words = through_bash(" ".join(map(quoted, NAMES)))
    assert list(map(restored, words)) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_on_windows_nothing_that_either_shell_acts_on_is_left(name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", "win32")
        word = quoted(name)
    inside = re.fullmatch(r'"([^"$`!\u201c\u201d\n]*)(?<!\\)"', word)[1]
    assert inside.count("%") < 2
    assert restored(inside) == name


@pytest.mark.parametrize("name", NAMES[:6])
@pytest.mark.usefixtures("_no_simulations")
def test_a_sheet_and_a_column_are_pasted_back(name, capsys):
    with pd.ExcelWriter("a.xlsx") as book:
        table = MOTORETTES.assign(**{f"{name} load": [1, 2] * 20})
        table.to_excel(book, sheet_name=name, index=False)
        MOTORETTES.head(30).to_excel(book, sheet_name="other", index=False)
    line = ["analyze", "a.xlsx", "--use", "celsius=130", "--json", "--method", "wald"]
    assert main(line) == 1
    offers = re.findall(r"^  statsalt (.*)\n +(.*)", capsys.readouterr().err, re.M)
    (whole,) = (x for x, reads in offers if "--ignore" in x and reads.startswith("40 "))
    assert main(through_bash(whole)) == 0
    assert json.loads(capsys.readouterr().out)["nobs"] == 40


def curved_readings():
    rng, hours = np.random.default_rng(0), np.tile(np.arange(12) * 100, 8)
    unit = np.repeat(np.arange(8), 12)
    wave = 2 * np.sin(hours / 200 + unit)
    loss = hours / 60 * np.exp(rng.normal(0, 0.3, 8))[unit]
    level = (100 - (loss + wave) * (hours > 0)).round(2)
    return pd.DataFrame({"unit": unit, "hours": hours, "level": level})


@pytest.mark.parametrize(
    ("table", "line", "said"),
    [
        (curved_readings(), "analyze --retained 70%", "have a correlation"),
        (MOTORETTES[:10], "fit hours~1 --status failed", "statsalt analyze"),
        (MOTORETTES[:20], "fit hours~log(celsius) --status failed", "statsalt analyze"),
        (MOTORETTES[10:20], "fit hours~1 --status failed", "--method auto"),
    ],
)
def test_the_command_advises_no_python(table, line, said, capsys):
    table.to_csv("a.csv", index=False)
    command, *rest = line.split()
    main([command, "a.csv", *rest])
    text = " ".join("".join(capsys.readouterr()).split()).split("The same in Python")[0]
    assert said in text
    assert not re.findall(r"[a-z]=|\w\(\)|compare_|[a-z]Model", text)
