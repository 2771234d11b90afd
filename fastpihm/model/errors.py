"""The error that bad input raises, and the warning that doubtful input gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Option:
    """An option that a message offers. Its value is True for a switch, and None if left open."""

    name: str
    value: str | float | None = None

    def __str__(self) -> str:
        return f"{self.name}=" if self.value is None else f"{self.name}={self.value!r}"


class Message(str):
    """Text that reads as Python's users need it, and keeps its options for other front ends."""

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(
            piece
            for part in parts
            for piece in (part.parts if isinstance(part, Message) else [part])
        )
        return message

    def worded(self, spell: Callable[[Option], str]) -> str:
        """The text, with each option as ``spell`` writes it."""
        return "".join(spell(part) if isinstance(part, Option) else part for part in self.parts)


class InputError(ValueError):
    """The input cannot be used. The message names the value and the remedy."""

    def __init__(self, *parts: str | Option) -> None:
        self.message = Message(*parts)
        super().__init__(self.message)

    @property
    def options(self) -> tuple[Option, ...]:
        """The options that the message names."""
        return tuple(part for part in self.message.parts if isinstance(part, Option))


class InputWarning(UserWarning):
    """The input was used, but something in it was left out, was changed or needs checking."""
