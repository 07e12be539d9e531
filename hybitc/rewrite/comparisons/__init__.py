"""Comparisons of continuous values, in forms that lowering can decide accurately."""
