"""Algorithms by scenarios by seeds."""
