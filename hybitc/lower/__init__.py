"""Model graph to core, at a given precision."""
