"""Data files and Python values to model inputs."""
