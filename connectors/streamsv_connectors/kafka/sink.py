"""Writes to a topic. While the broker is away it waits, which holds the source back."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, KafkaTimeoutError

from streamsv.errors import TransportError, UsageError
from streamsv.service.connector import Outgoing
from streamsv_connectors.kafka.client import CONNECT_SECONDS, Address, connected, quiet_client_logs

_BATCH_BYTES = 256 * 1024


class KafkaSink:
    def __init__(self, producer: AIOKafkaProducer, topic: str) -> None:
        self._producer = producer
        self._topic = topic

    async def write(self, messages: Sequence[Outgoing]) -> None:
        try:
            # A flush would hide a failed send, so every receipt is awaited.
            await asyncio.gather(*[await self._send(message) for message in messages])
        except KafkaError as problem:
            raise TransportError(f"cannot write to the topic {self._topic}: {problem}") from None

    async def _send(self, message: Outgoing) -> "asyncio.Future[object]":
        while True:
            try:
                receipt: asyncio.Future[object] = await self._producer.send(
                    self._topic, message.payload, key=message.key
                )
            except KafkaTimeoutError:
                continue  # The buffer stayed full, and the message never entered it.
            return receipt


@asynccontextmanager
async def open_sink(url: str) -> AsyncIterator[KafkaSink]:
    address = Address.parse(url)
    producer = AIOKafkaProducer(
        bootstrap_servers=address.servers,
        client_id="streamsv",
        # A retry then neither repeats a record nor reorders a symbol's records.
        enable_idempotence=True,
        max_batch_size=_BATCH_BYTES,
    )
    async with connected(producer, address):
        try:
            with quiet_client_logs():
                await asyncio.wait_for(producer.partitions_for(address.topic), CONNECT_SECONDS)
        except (KafkaError, TimeoutError):
            raise UsageError(
                f"the broker at {address.servers} offers no topic {address.topic}: "
                "create it, and allow this client to write to it"
            ) from None
        yield KafkaSink(producer, address.topic)
