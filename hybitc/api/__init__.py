"""The Python API, and the supervised process in which every run takes place."""
