"""The net method: maps fitted to the posterior, and an error from the spread of shifted lattices."""
