"""Typed AST and data to the model graph."""
