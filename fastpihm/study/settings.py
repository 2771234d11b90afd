"""What is done to each replicate of any cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any


@dataclass(frozen=True)
class Settings:
    """A study's options. ``functions`` holds the user's own methods, by name.

    One added later must default to None or False, which is what earlier folders then mean.
    """

    methods: tuple[str, ...]
    null: bool
    alpha: float
    optimizer: str
    seed: int
    truncate: int | None = None
    intervals: bool = False
    before: int | None = None
    functions: Mapping[str, Callable[..., object]] = field(default_factory=dict, compare=False)

    @property
    def arms(self) -> tuple[bool, ...]:
        """For each kind of sample that is drawn, whether it is the one with no deaths."""
        return (False, True) if self.null else (False,)

    def options(self) -> dict[str, Any]:
        """The plain values, which a folder records."""
        return {name: getattr(self, name) for name in OPTIONS}


OPTIONS = tuple(option.name for option in fields(Settings) if option.compare)
