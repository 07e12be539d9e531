"""Chooses which terms a BDD counts and which are arrays. Start at `plan.py`."""
