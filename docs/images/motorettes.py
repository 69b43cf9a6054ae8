"""Draw the README's figure: python docs/images/motorettes.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import statsalt as sa

if __name__ == "__main__":
    res = sa.LifeStressModel.from_formula(
        "log(hours) ~ arrhenius(celsius, 'C')",
        sa.datasets.load("motorettes"),
        status="failed",
    ).fit()
    ax = plt.figure(figsize=(6.4, 4), layout="constrained").add_subplot()
    figure = res.plot_life_stress("celsius", use={"celsius": 130}, method="lr", ax=ax)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
