"""An entry in a stage's table."""

from dataclasses import dataclass
from typing import Generic, TypeVar

Function = TypeVar("Function", covariant=True)


@dataclass(frozen=True)
class Model(Generic[Function]):
    run: Function
    source: str
    needs: tuple[str, ...] = ()  # plant-file keys as "plant.noct", weather columns bare; "a|b" means either
    uses: tuple[str, ...] = ()  # the same for inputs that have a default
    replaces: str | None = None  # the lump loss that this model makes explicit
    remembers: bool = False  # its result depends on earlier days
    slow: bool = False  # left out of a chain search unless asked for

    def reads(self, column: str) -> bool:
        return any(column in need.split("|") for need in self.needs)
