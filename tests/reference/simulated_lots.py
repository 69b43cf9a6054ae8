"""Make the bundled data set simulated_lots.

python -m tests.reference.simulated_lots > statsalt/datasets/tables/simulated_lots.csv
"""

import numpy as np
import pandas as pd

TRUTH = {"intercept": -12.5, "eV": 0.7, "sd_lot": 0.5, "sigma": 0.4}


def simulate():
    intercept, slope, sd_lot, sigma = TRUTH.values()
    rng = np.random.RandomState(1)  # whose stream numpy never changes
    lot, celsius = (
        np.repeat(np.arange(5), 18),
        np.tile(np.repeat([125, 150, 175], 6), 5),
    )
    location = intercept + slope / (8.617333262e-5 * (celsius + 273.15))
    location += sd_lot * rng.standard_normal(5)[lot]
    life = np.exp(location) * rng.standard_exponential(len(lot)) ** sigma
    table = {"lot": np.array(list("ABCDE"))[lot], "celsius": celsius}
    table |= {"hours": np.minimum(life, 2000).round(1), "failed": 1 * (life < 2000)}
    return pd.DataFrame(table)


if __name__ == "__main__":
    print(simulate().to_csv(index=False), end="")
