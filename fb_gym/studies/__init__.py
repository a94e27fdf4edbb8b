"""Whole jobs: comparisons and their reports, the suite and its sweeps, and the paper's figures."""
