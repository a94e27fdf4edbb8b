"""Scoring policies on paired channels: cost, regret and throughput, with intervals."""
