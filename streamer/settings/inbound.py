"""The keys of `[kafka]` that say how the input topics are written."""

from streamer.settings.parts import Section


class InputFormats(Section):
    """By default, each message is the plain JSON of docs/prices.md."""
