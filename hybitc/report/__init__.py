"""Answers to text, JSON, CSV, HTML and pictures."""
