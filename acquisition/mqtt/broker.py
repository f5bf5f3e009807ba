"""A broker inside this process, on loopback, for when none is named."""

import asyncio
from contextlib import suppress

from amqtt.broker import Broker

from missions.errors import WorkFailed

HOST = "127.0.0.1"
_HANDOVER_S = 0.3  # to pass the last messages on
_STOP_S = 3.0


class EmbeddedBroker:
    """amqtt behind a socket of ours: its own cannot move to a free port, and leaks a client that resets."""

    def __init__(self) -> None:
        self._broker = Broker({
            "listeners": {"default": {"type": "external"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        })  # fmt: skip
        self._clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    async def start(self, port: int) -> int:
        """Gives the port, which is any free one if `port` is taken."""
        for candidate in (port, 0):
            with suppress(OSError):
                self._server = await asyncio.start_server(self._accept, HOST, candidate)
                await self._broker.start()
                return self._server.sockets[0].getsockname()[1]
        raise WorkFailed(f"the embedded MQTT broker cannot listen on {HOST}; name another broker")

    async def stop(self) -> None:
        await asyncio.sleep(_HANDOVER_S)
        self._server.close()
        for writer in self._clients.values():
            writer.transport.abort()
        with suppress(TimeoutError):
            async with asyncio.timeout(_STOP_S):
                await asyncio.gather(*self._clients)
        with suppress(TimeoutError):
            async with asyncio.timeout(_STOP_S):
                await self._broker.shutdown()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(self._serve(reader, writer))
        self._clients[task] = writer
        task.add_done_callback(self._clients.pop)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(Exception):  # whatever a viewer sends is no matter for the flight
                await self._broker.stream_connected(reader, writer, "default")
        finally:
            writer.close()
