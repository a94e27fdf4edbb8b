"""The score card: one learner over ten tasks with known answers, beside stored baselines.

``tasks`` are what one of the ``learners`` is handed, and ``learning`` runs it once. ``scoring``
makes a sweep of such ``jobs``, whose ``attempts`` outlive a crash. ``curves`` stores the runs,
``summary`` and ``overall`` have their statistics, and ``wording``, ``tables``, ``pictures`` and
``card`` show them.
"""
