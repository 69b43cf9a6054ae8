"""A family whose life at each condition is a ``LifeDistribution``, and no more."""
