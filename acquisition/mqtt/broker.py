"""A broker inside this process, on loopback, for when none is named."""

import socket

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from missions.errors import WorkFailed

HOST = "127.0.0.1"


async def start_broker(port: int) -> tuple[Broker, int]:
    """A running broker and its port, which is any free one if `port` is taken."""
    try:
        port = _free_port(port)
        broker = Broker({
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        })  # fmt: skip
        await broker.start()
    except (OSError, BrokerError) as error:
        raise WorkFailed(f"cannot start the embedded MQTT broker: {error}") from None
    return broker, port


def _free_port(wanted: int) -> int:
    try:
        probe = socket.create_server((HOST, wanted))
    except OSError:
        probe = socket.create_server((HOST, 0))
    with probe:
        return probe.getsockname()[1]
