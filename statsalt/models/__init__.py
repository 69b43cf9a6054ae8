"""The contract, and one package for each family of models.

Importing a family registers it. A saved file or a pickle may name any of them, so all
are imported here. This is the only list of them below the public names.
"""

from statsalt.models import (  # noqa: F401
    competing,
    degradation,
    fatigue_limit,
    join_point,
    life_stress,
    quantile,
    random_lot,
    step_stress,
    tampered,
    weak_units,
)
