"""Time statsalt and a peer on the same work, and report the ratio.

Each bench_*.py has a function ``rows()`` that yields Row objects, and ends with
``if __name__ == "__main__": report(rows())``. run.py runs them all.
"""

import importlib
import json
import shutil
import subprocess
import time
import tracemalloc
import warnings
from typing import NamedTuple

import numpy as np

#: Seconds for a close race between short calls, to outlast a machine's slow spell.
PATIENT = 5.0


class Row(NamedTuple):
    """``peer_seconds`` is None for an absent peer. ``must`` is the least ratio."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float | None
    must: float | None = None
    aim: float | None = None

    @property
    def ratio(self):
        return self.peer_seconds / self.seconds

    @property
    def missed(self):
        return self.peer_seconds is not None and self.ratio < (self.must or 0)


class Memory(NamedTuple):
    work: str
    megabytes: float
    most: float | None = None

    @property
    def missed(self):
        return self.megabytes > (self.most or np.inf)


def seconds(work, budget=1.0):
    """Return the best of at least three calls, and of as many as the budget allows."""
    times = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while len(times) < 3 or sum(times) < budget:
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return min(times)


def megabytes(work):
    """Return the peak memory that a call allocates, beyond what was there."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def python_peer(name):
    """Return a peer's module, or None if it is absent."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def r_peer(package, setup, work, answer, budget=1.0):
    """Time R's ``work`` as ``seconds`` does; its value is ``fit`` in ``answer``.

    Returns the seconds and the answer's numbers, or (None, None) if R or the
    package is absent.
    """
    if shutil.which("Rscript") is None:
        return None, None
    script = f"""
        if (!suppressMessages(require({package}, quietly = TRUE))) quit(status = 9)
        {setup}
        times <- c()
        while (length(times) < 3 || sum(times) < {budget}) {{
          start <- Sys.time()
          fit <- suppressWarnings({{ {work} }})
          times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
        }}
        numbers <- sprintf("%.15g", c(min(times), {answer}))
        cat("\\n[", paste(numbers, collapse = ","), "]")
    """
    done = subprocess.run(
        ["Rscript", "-"], input=script, capture_output=True, text=True
    )
    if done.returncode == 9:
        return None, None
    if done.returncode:
        raise RuntimeError(done.stderr)
    best, *numbers = json.loads(done.stdout.splitlines()[-1])
    return best, np.array(numbers)


def agree(ours, theirs, rtol):
    """Stop if a peer that is present got another answer: the race would be void."""
    if theirs is not None:
        np.testing.assert_allclose(np.ravel(ours), np.ravel(theirs), rtol=rtol)


def written(value):
    return f"{value * 1e3:.3g} ms" if value < 1 else f"{value:.3g} s"


def report(rows):
    """Print each row as it comes; return them all."""
    shown = []
    for row in rows:
        if isinstance(row, Memory):
            line = f"{row.work}: {row.megabytes:.0f} MB"
            line += f" (at most {row.most:g})" if row.most else ""
        elif row.peer_seconds is None:
            line = f"{row.work}: {written(row.seconds)}; {row.peer} is absent"
        else:
            line = (
                f"{row.work}: {written(row.seconds)}; {row.peer}: "
                f"{written(row.peer_seconds)}; ratio {row.ratio:.3g}"
            )
            line += f", must {row.must:.3g}" if row.must else ""
            line += f", aim {row.aim:.3g}" if row.aim else ""
        print(line + ("  MISSED" if row.missed else ""), flush=True)
        shown.append(row)
    return shown
