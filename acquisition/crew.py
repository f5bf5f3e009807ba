"""The person in charge of a flight, as the controller sees them."""

from typing import NamedTuple, Protocol


class FlightSummary(NamedTuple):
    taken: int  # photos that are in the survey folder
    planned: int
    missed: int


class Operator(Protocol):
    def tell(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def count(self, photos: FlightSummary) -> None: ...

    async def gives_go(self) -> bool:
        """Wait for the decision whether the aircraft may arm and take off."""
