"""What the controller needs of a camera. Whatever goes wrong in one is a `WorkFailed`."""

from collections.abc import Awaitable
from typing import Protocol


class Camera(Protocol):
    async def open(self) -> None:
        """Make sure that the camera is there and awake. It may be called again."""

    @property
    def is_busy(self) -> bool:
        """Whether a trigger would have to wait."""

    async def trigger(self) -> tuple[float, Awaitable[bytes]]:
        """Fire. Gives the `time.monotonic()` at which the camera was told to, and the JPEG to come."""

    async def close(self) -> None: ...
