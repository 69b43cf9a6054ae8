"""The manual's validation table is current, and differs only where it says so."""

from pathlib import Path

from tests.reference import validation


def test_only_the_errata_differ():
    for _, what, theirs, ours in validation.rows():
        assert (theirs != ours) == what.endswith("(erratum)"), what


def test_the_table_is_current():
    path = Path(__file__).parents[1] / "docs" / "validation.csv"
    assert path.read_text(encoding="utf-8") == validation.table()
