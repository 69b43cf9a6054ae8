"""Long simulations: bounded memory, progress, and the same numbers on any workers."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np

from statsalt.errors import DataError, check_count

Outcome = TypeVar("Outcome")
Seed = int | np.random.Generator | None

# Simulated times in one chunk: few enough that its arrays fit the processor's cache.
_TIMES_IN_CHUNK = 50_000
_MOST_REPS = 500
_SECONDS_BEFORE_PROGRESS = 2.0
# The packages whose streams stand in for stderr in a notebook.
_NOTEBOOKS = ("ipykernel", "marimo", "pyodide_kernel", "xeus_python")


class Simulation(NamedTuple):
    """A user's ``reps``, ``rng`` and ``n_jobs``."""

    reps: int = 2000
    rng: Seed = None
    n_jobs: int | None = 1

    def seeded(self) -> Simulation:
        """Return the same with a fixed seed, unless the user gave one."""
        return self._replace(rng=0) if self.rng is None else self


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that an ``rng=`` argument stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise DataError(
            f"rng must be None, an integer from 0 up or a numpy Generator, not {rng!r}."
        ) from None


def run_in_chunks(
    work: Callable[[int, np.random.Generator], Outcome],
    reps: int,
    width: int,
    rng: Seed,
    n_jobs: int | None = 1,
    label: str = "Simulating",
) -> list[Outcome]:
    """Call ``work(size, generator)`` until ``reps`` replicates are done.

    ``width`` is the number of times in one replicate. Chunks and their seeds
    depend on nothing else, so ``n_jobs`` cannot change the result.
    """
    reps = check_count("reps", reps)
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or not n_jobs):
        raise DataError(f"n_jobs must be a number of workers or -1, not {n_jobs!r}.")
    most = min(max(_TIMES_IN_CHUNK // width, 1), _MOST_REPS)
    sizes = [min(most, reps - start) for start in range(0, reps, most)]
    root = np.random.SeedSequence(generator(rng).integers(2**63, size=4).tolist())
    jobs = zip(sizes, map(np.random.default_rng, root.spawn(len(sizes))), strict=True)
    outcomes = []
    with progress(reps, label) as advance:
        for size, outcome in zip(sizes, _run(work, list(jobs), n_jobs), strict=True):
            outcomes.append(outcome)
            advance(size)
    return outcomes


@contextmanager
def progress(total: int, label: str) -> Iterator[Callable[[int], object]]:
    """Give a function that counts work done, and draws a bar if the work is long."""
    if not _is_watched():
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(
        total=total,
        desc=label,
        delay=_SECONDS_BEFORE_PROGRESS,
        leave=False,
        file=sys.stderr,
    ) as bar:
        yield bar.update


def _is_watched() -> bool:
    """Whether stderr is a terminal or a notebook's cell, and not a log or a pipe."""
    if type(sys.stderr).__module__.startswith(_NOTEBOOKS):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # it is None, as under pythonw, or closed
        return False


def _run(
    work: Callable[[int, np.random.Generator], Outcome],
    jobs: list[tuple[int, np.random.Generator]],
    n_jobs: int | None,
) -> Iterator[Outcome]:
    # joblib is slow to import. But a user who has imported it may have chosen Dask's
    # backend, which takes the work whatever n_jobs is.
    if n_jobs == 1 and "joblib" not in sys.modules:
        return (work(*job) for job in jobs)
    import joblib

    backend = joblib.parallel.get_active_backend()[0]
    streams = getattr(backend, "supports_return_generator", False)
    parallel = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")
    return iter(parallel(joblib.delayed(work)(*job) for job in jobs))
