"""The classes that every model extends, ours and users' alike, and how a model is spelt as text.

Nothing here loads numba, so a ``Scenario`` can be made and checked at no cost.
"""
