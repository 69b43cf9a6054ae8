"""Numbers as engineers write them. A printed limit never claims more than was found."""

import re

import numpy as np
import pytest
from scipy import stats

import statsalt as sa
from statsalt.cli import main
from statsalt.graphics.numbers import DOWN, UP, amount, chance, failing, rounded
from tests.cases import fluid


def number(text):
    return float(re.sub("[,%]| ppm", "", text))


def test_limits_are_rounded_outwards_and_by_less_than_a_digit():
    rng = np.random.default_rng(0)
    for x in rng.choice([-1, 1], 500) * 10 ** rng.uniform(-20, 20, 500):
        for write, step in [(amount, 1e-3), (lambda x, to: rounded(x, 2, to), 0.1)]:
            low, high = number(write(x, DOWN)), number(write(x, UP))
            assert low <= x <= high <= low + abs(x) * step * 1.001
    for gap in 10 ** rng.uniform(-9, -0.3, 500):
        for share in (gap, 1 - gap):
            low, high = (number(chance(share, 2, to)) / 100 for to in (DOWN, UP))
            assert low <= share <= high <= low + gap * 0.101
        unit = 1e-6 if "ppm" in (most := failing(1 - gap, 2, UP)) else 1e-2
        assert gap <= number(most) * unit <= gap * 1.101


def test_rounding_error_does_not_move_a_limit():
    assert rounded(170 * (1 + 1e-15), 2, UP) == rounded(170 - 1e-13, 2, DOWN) == "170"
    assert (rounded(173.9, 2, UP), amount(999.97, UP)) == ("180", "1,000")


@pytest.mark.parametrize(("unit", "size"), [("h", 1), ("min", 60), ("days", 1 / 24)])
def test_years_fit_and_ppm_whatever_the_unit_of_time(unit, size):
    table = {f"Time ({unit})": [1000 * size], "Units": [77], "Failed": [0]}
    given = {"shape": 1, "side": "lower", "alpha": 0.4, "acceleration": 1e7}
    a = sa.analyze(table, **given, t="10y", p=["1ppm", "0.1%"], require="1ppm")
    rate = stats.chi2.ppf(0.6, 2) / 2 / 77e10  # per hour
    assert (1e9 * rate, 1e6 * rate * 87600) == pytest.approx(
        (1.19e-3, 0.1042), rel=1e-3
    )
    text = " ".join(repr(a).split())
    assert "Reliability at 10 years no estimate at most 0.11 ppm fail" in text
    assert "at most 0.00119 FIT" in text
    assert re.search("1 ppm life .* at least 95.9 years B0.1 life", text)
    assert "(1 ppm failing) at 10 years" in text
    assert a.verdict == "demonstrated"


def test_the_command_takes_ppm_and_percent(capsys):
    line = "fit insulating_fluid minutes~log(kv) --use kv=20 --method wald -p 1ppm 5%"
    assert main(line.split()) == 0
    assert re.findall(r"(.*) life at", capsys.readouterr().out) == ["  1 ppm", "  B5"]


@pytest.mark.parametrize("p", [1e-6, 0.9999])
def test_probability_paper_reaches_the_fraction_asked(p):
    (ax,) = fluid().plot_probability({"kv": 20}, p=p).axes
    low, high = ax.get_ylim()
    assert low < p < high
    assert p in ax.get_yticks()
