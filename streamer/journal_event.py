"""The base of all that the journal holds."""

from msgspec import Struct


class Event(Struct, tag_field="kind", frozen=True, omit_defaults=True):
    """Something that happened to a series or a book. Their state is a function of their events."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)
