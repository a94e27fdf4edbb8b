"""The score card: one learner over ten tasks with known answers, beside stored baselines.

``tasks`` and ``counting`` are what a learner is handed, and ``learning`` runs it once. ``scoring``
makes a sweep of those runs. ``curves`` stores them, and ``summary``, ``pictures`` and ``card``
show them.
"""
