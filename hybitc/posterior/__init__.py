"""Counts to summaries of the queries."""
