"""The catalogue entry of a model from outside the catalogue, read from its class."""

from typing import Any, get_args

from filters.catalogue import Entry, Input, Reads

_METHODS = ("start", "observe", "forecast", "maintain")
_READS: dict[str, Reads] = {"any": "series", "portfolio": "legs"}  # by the class's `books`


def entry_of(model_class: Any, id: str) -> Entry:
    """From the optional attributes `title`, `needs`, `books` and `density`. Raises ValueError with the cause.

    Any other factory of a Context will do for a class. Nothing is built here.
    """
    if not callable(model_class):
        raise ValueError(f"it must be a class that takes a Context, not of type {type(model_class).__name__}")
    if isinstance(model_class, type):
        missing = [name for name in _METHODS if not callable(getattr(model_class, name, None))]
        if missing:
            raise ValueError(f"it lacks the methods that a model needs: {', '.join(missing)}")
    if _reads(model_class) == "legs" and _needs(model_class):
        raise ValueError("it would run on no book, since a portfolio has none of the inputs in its `needs`")
    return Entry(
        id=id,
        title=_title(model_class, id),
        build=model_class,
        reads=_reads(model_class),
        needs=_needs(model_class),
        density=_density(model_class),
        reads_index=True,
    )


def _title(model_class: Any, id: str) -> str:
    title = getattr(model_class, "title", model_class.__doc__ or "")
    if not isinstance(title, str):
        raise ValueError(f"its `title` must be text, not {title!r}")
    return title.strip().splitlines()[0] if title.strip() else id


def _reads(model_class: Any) -> Reads:
    books = getattr(model_class, "books", "any")
    if not isinstance(books, str) or books not in _READS:
        raise ValueError(f"its `books` must be one of {tuple(_READS)}, not {books!r}")
    return _READS[books]


def _needs(model_class: Any) -> tuple[Input, ...]:
    needs = getattr(model_class, "needs", ())
    if not isinstance(needs, tuple | list) or not all(need in get_args(Input) for need in needs):
        raise ValueError(f"its `needs` must be a tuple of names from {get_args(Input)}, not {needs!r}")
    return tuple(needs)


def _density(model_class: Any) -> bool:
    density = getattr(model_class, "density", True)
    if not isinstance(density, bool):
        raise ValueError(f"its `density` must be True or False, not {density!r}")
    return density
