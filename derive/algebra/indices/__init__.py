"""Symbolic indices: conditions on them, sums over them, and how both are listed."""
