"""What a column of a life test is for: a status, a failure mode, remarks or a count.

Every such rule is here, and none raises or warns. A model, which was told its columns,
warns of an unused one that has a role (``data/evidence.py``). ``analyze`` takes a role
that is sure, and stops at one that is in doubt.
"""
