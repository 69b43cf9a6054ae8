"""The command from a cold start, as a user meets it."""

import subprocess
import sys

from harness import Row, report, seconds

USE = ["--use", "celsius=130"]


def timed(*arguments):
    command = [sys.executable, *arguments]
    return seconds(lambda: subprocess.run(command, capture_output=True, check=True))


def rows():
    importing = timed("-c", "import statsmodels.base.model")
    helping = timed("-m", "statsalt", "--help")
    yield Row("statsalt --help", "importing statsmodels", helping, importing, 2)
    analyze = timed("-m", "statsalt", "analyze", "motorettes", *USE, "--at", "1y")
    work = "statsalt analyze, with its checks and alternatives"
    yield Row(work, "importing statsmodels", analyze, importing, 1 / 2.5)


if __name__ == "__main__":
    report(rows())
