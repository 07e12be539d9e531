"""How a method declines a model that another may take."""


class Unsuited(Exception):
    """The text completes the words "this method cannot take"."""
