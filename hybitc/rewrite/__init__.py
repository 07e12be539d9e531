"""Model graph to model graph: observations become weights, and draws that need no bits lose them."""
