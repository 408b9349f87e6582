"""Refusals of bad input, each naming a place and a cause."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

LONGEST_ECHO = 60
MOST_LISTED = 12

Place = tuple[str | int, ...]
"""The keys that lead to a part of a request."""


class Fault(NamedTuple):
    pointer: str
    """A JSON pointer (RFC 6901) into the request."""
    detail: str


class InvalidInput(ValueError):
    """The request cannot be solved as written; `errors` says where and why."""

    def __init__(self, *errors: Fault) -> None:
        super().__init__(*errors)
        self.errors = errors

    def __str__(self) -> str:
        return "; ".join(f"{place}: {detail}" if place else detail for place, detail in self.errors)


def refusal(detail: str, *path: str | int) -> InvalidInput:
    return InvalidInput(Fault(pointer_to(*path), detail))


@contextmanager
def within(*path: str | int) -> Iterator[None]:
    """Refusals raised inside are about a place below `path`."""
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(*(Fault(pointer_to(*path) + place, detail) for place, detail in error.errors)) from None


def pointer_to(*path: str | int) -> str:
    return "".join("/" + shorten(str(step)).replace("~", "~0").replace("/", "~1") for step in path)


def shorten(text: str) -> str:
    return text if len(text) <= LONGEST_ECHO else text[:LONGEST_ECHO] + "…"


def quote(value: object) -> str:
    """A user's value, made short and safe to repeat in a message or a log."""
    return repr(shorten(value)) if isinstance(value, str) else shorten(repr(value))


def suggest(name: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or else the valid ones."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(shorten(name).lower(), islice(by_lower_case, 5000), n=1)
    if nearest:
        return f"did you mean {quote(by_lower_case[nearest[0]])}?"
    listed = ", ".join(map(quote, islice(by_lower_case.values(), MOST_LISTED)))
    return f"choose from {listed}" + (", …" if len(by_lower_case) > MOST_LISTED else "")
