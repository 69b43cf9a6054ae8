"""Set-up for the tests and for the examples in the docstrings and the manual."""

import gc
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

SHARED = Path(__file__).resolve().parent.parent / "shared" / "data"


def pytest_collection_finish():
    """Spare the garbage collector from searching all that is imported, each time."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _tidy(tmp_path, monkeypatch):
    """Keep the files and figures that an example makes out of the next one."""
    monkeypatch.chdir(tmp_path)
    errors = np.geterr()
    yield
    assert np.geterr() == errors
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def _no_figures(monkeypatch):
    """Write reports without drawing, for a test that reads only their words."""
    monkeypatch.setattr("statsalt.reporting.blocks.svg_uri", lambda draw: "data:,")


@pytest.fixture
def _rough_bands(monkeypatch):
    """Draw a report's bands through five points, for a test that reads none."""
    monkeypatch.setattr("statsalt.inference.bands._CLOSE", 1e9)


@pytest.fixture
def _no_simulations(monkeypatch):
    """Make the model checks as for a large test, by chi-square or not at all."""
    monkeypatch.setattr("statsalt.models.life_stress.report._BUDGETS", [])


@pytest.fixture
def _no_alternatives(monkeypatch):
    """Analyse or report under the stated model alone, for a test of something else."""
    monkeypatch.setattr("statsalt.reporting.sensitivity.alternatives", lambda *_: [])


@pytest.fixture
def _no_checks(monkeypatch, _no_alternatives):
    """Analyse without checking the model, for a test of how a table is read."""
    monkeypatch.setattr("statsalt.analysis.answer.findings", lambda _, said: list(said))


@pytest.fixture
def shared():
    """Read a table that may not be bundled, or skip where it is absent."""

    def read(name):
        path = SHARED / f"{name}.csv"
        if not path.exists():
            pytest.skip(f"{name}.csv is not distributed with statsalt")
        return pd.read_csv(path)

    return read
