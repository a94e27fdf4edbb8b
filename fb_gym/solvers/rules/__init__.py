"""Simple rules, and the search that tunes them."""
