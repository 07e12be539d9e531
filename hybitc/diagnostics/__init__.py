"""Source locations, the error type and the stated limits, shared by every stage."""
