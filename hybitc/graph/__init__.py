"""The model graph: a loop-free, function-free form of a model."""
