"""The exact likelihood of a target whose neighbours are given: its counts, and its rates."""
