"""The hybitc command."""
