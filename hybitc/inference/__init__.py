"""Chooses a method, and refines its discrete models until the error meets the tolerance."""
