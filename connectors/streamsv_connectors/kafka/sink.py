"""Writes to a topic. While the broker is away it waits, which holds the source back."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, KafkaTimeoutError

from streamsv.errors import TransportError
from streamsv.service.connector import Outgoing, SinkOptions
from streamsv_connectors.kafka.client import Address, producer_for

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
async def open_sink(url: str, options: SinkOptions) -> AsyncIterator[KafkaSink]:
    address = Address.parse(url)
    # With idempotence, a retry neither repeats a record nor reorders a symbol's records.
    settings = {"enable_idempotence": True, "max_batch_size": _BATCH_BYTES}
    async with producer_for(address, **settings) as producer:
        yield KafkaSink(producer, address.topic)
