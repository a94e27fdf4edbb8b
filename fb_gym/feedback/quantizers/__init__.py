"""Describing a direction in B bits, from nothing."""
