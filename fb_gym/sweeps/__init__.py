"""Sweeps: many jobs, run on workers into one folder, which can be resumed and extended.

``jobs``, ``code``, ``folder`` and ``running`` are the mechanism, which the score card shares.
``training``, ``sweep`` and ``summary`` are the sweep of algorithms by scenarios by seeds.
"""
