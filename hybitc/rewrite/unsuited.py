"""How a method declines a model that another may take."""

from hybitc.diagnostics.errors import Span


class Unsuited(Exception):
    """The text completes the words "this method cannot take"."""

    def __init__(self, text: str, span: Span | None = None) -> None:
        super().__init__(text)
        self.span = span
