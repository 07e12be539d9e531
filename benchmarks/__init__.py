"""Measurements of hybitc, alone and beside its peers. `python -m benchmarks.run` takes them."""
