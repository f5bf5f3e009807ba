"""The operator at a terminal: progress on stderr, and the go from stdin."""

import asyncio
import os
import select
import sys
import termios
from contextlib import suppress
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from acquisition.crew import FlightSummary


class _Stderr(Console):
    def on_broken_pipe(self) -> None:
        self.quiet = True  # rich would exit, but a flight outlives its reader


class Terminal:
    def __init__(self, go: bool) -> None:
        """With `go`, the operator has given it beforehand and is not asked."""
        self._go = go
        self._console = _Stderr(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        columns = (TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn())
        self._bar = Progress(*columns, console=self._console, transient=True, refresh_per_second=4)
        self._task = self._bar.add_task("", start=False)
        self._tenths = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def tell(self, text: str) -> None:
        self._print(text)

    def warn(self, text: str) -> None:
        self._print(f"warning: {text}", "yellow")

    def count(self, photos: FlightSummary) -> None:
        text = f"Photos: {photos.taken} of {photos.planned}" + f", {photos.missed} missed" * bool(
            photos.missed
        )
        done = photos.taken + photos.missed
        if self._console.is_terminal:
            self._bar.update(self._task, description=text, completed=done, total=photos.planned)
            self._bar.start_task(self._task)
            self._bar.start()
        elif (tenths := 10 * done // photos.planned) > self._tenths:
            self._tenths = tenths
            self._print(text)

    async def gives_go(self) -> bool:
        if self._go:
            return True
        try:
            keyboard = sys.stdin.fileno()
            if os.isatty(keyboard):
                termios.tcflush(
                    keyboard, termios.TCIFLUSH
                )  # what was typed before the plan is no answer to it
            self._print('Stand clear of the aircraft. Type "go" and Enter to arm and take off:', "bold")
            return (await _read_line(keyboard)).strip().lower() == b"go"
        except (AttributeError, OSError, ValueError):  # there is no stdin
            return False

    def _print(self, text: str, style: str | None = None) -> None:
        with suppress(OSError):  # the terminal has gone
            self._console.print(text, style=style)


async def _read_line(descriptor: int) -> bytes:
    """By polling: asyncio cannot wait on a file, and a thread that waits on a terminal cannot be stopped."""
    line = b""
    while len(line) < 100 and not line.endswith(b"\n"):
        if not select.select([descriptor], [], [], 0)[0]:
            await asyncio.sleep(0.05)
        elif byte := os.read(descriptor, 1):
            line += byte
        else:
            break
    return line
