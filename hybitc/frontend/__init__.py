"""Source text and data to the model graph."""
