"""A fit to intervals: each method is written once, against a target."""
