"""Policies side by side: who takes part, their scores, and the report."""
