"""Discounted values, of the best policy or of a given one."""
