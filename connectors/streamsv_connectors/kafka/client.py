"""What the source and the sink share: the URL, and connecting and closing in good time."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.errors import KafkaError

from streamsv.errors import UsageError

_CONNECT_SECONDS = 10.0
_CLOSE_SECONDS = 3.0

_DEFAULT_PORT = 9092
_SERVER = re.compile(r"([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(?::([0-9]{1,5}))?")
_TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")


@dataclass(frozen=True)
class Address:
    servers: str
    topic: str

    @classmethod
    def parse(cls, url: str) -> "Address":
        # The URL is not repeated in these messages, in case it holds a password.
        authority, _, topic = url.partition("://")[2].partition("/")
        servers = []
        for server in authority.split(","):
            match = _SERVER.fullmatch(server)
            if match is None or not 0 < int(match[2] or _DEFAULT_PORT) < 65536:
                raise UsageError("write a Kafka URL as kafka://HOST:PORT/TOPIC")
            servers.append(f"{match[1]}:{match[2] or _DEFAULT_PORT}")
        if not _TOPIC.fullmatch(topic):
            raise UsageError(
                "end the Kafka URL with a topic of letters, digits, '.', '_' and '-', "
                "as in kafka://HOST:PORT/ticks"
            )
        return cls(",".join(servers), topic)


@asynccontextmanager
async def connected(
    client: AIOKafkaConsumer | AIOKafkaProducer, address: Address
) -> AsyncIterator[None]:
    try:
        try:
            with _quiet_client_logs():
                await asyncio.wait_for(client.start(), _CONNECT_SECONDS)
        except (KafkaError, OSError, UnicodeError):
            raise UsageError(
                f"cannot reach a Kafka broker at {address.servers}: check the address, "
                "and that the broker is running and takes plain-text connections"
            ) from None
        yield
    finally:
        # With the broker gone, aiokafka may retry for ever, or raise a CancelledError that
        # belongs to one of its own tasks. Nothing is left to save by now.
        stopping = asyncio.gather(client.stop(), return_exceptions=True)
        await asyncio.wait([stopping], timeout=_CLOSE_SECONDS)
        stopping.cancel()


@asynccontextmanager
async def producer_for(address: Address, **settings: object) -> AsyncIterator[AIOKafkaProducer]:
    """A producer, once the topic exists. Asking for it creates it, where the broker allows."""
    producer = AIOKafkaProducer(bootstrap_servers=address.servers, client_id="streamsv", **settings)
    async with connected(producer, address):
        try:
            with _quiet_client_logs():
                await asyncio.wait_for(producer.partitions_for(address.topic), _CONNECT_SECONDS)
        except (KafkaError, TimeoutError):
            raise UsageError(
                f"the broker at {address.servers} offers no topic {address.topic}: "
                "create it, and allow this client to use it"
            ) from None
        yield producer


@contextmanager
def _quiet_client_logs() -> Iterator[None]:
    """While opening, a failure is reported once, by us, and not at each attempt."""
    logger = logging.getLogger("aiokafka")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
