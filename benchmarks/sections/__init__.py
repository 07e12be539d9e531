"""The sections of the page. Each has `measure`, which gives plain data, and `report`, which words it."""
