"""A hundred everyday models, written from the manual alone, each with an independent reference answer.

`python -m benchmarks.fresh.run` scores the compiler on them.
`python -m benchmarks.fresh.references` recomputes `references.json`.
"""
