"""The distributions: their parameters, supports, densities and tails."""
