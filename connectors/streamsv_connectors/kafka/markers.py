"""Mends a transaction that the broker has decided, and left open on some partitions.

A Kafka 4.3 node that is killed between deciding a transaction and writing its markers can
skip them on restart ("these partitions are likely deleted already"). Committed readers then
stop there for good. Any later marker of the same producer closes the transaction, so each
new owner repeats the last decision, with an empty transaction on every partition it writes.
"""

import asyncio
from collections.abc import Sequence
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import CoordinationType
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import CompactArray, CompactString, Int16, Int32, Schema, TaggedFields

from streamsv_connectors.kafka.clients import CALL_SECONDS, in_time

_DESCRIBE_TRANSACTIONS = 65
_ID_NOT_FOUND = 105
_TEXT = CompactString("utf-8")


class _Description(Response):  # type: ignore[misc]
    """Only the start of the reply, which holds what is needed of its one transaction."""

    API_KEY, API_VERSION = _DESCRIBE_TRANSACTIONS, 0
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("transactions", CompactArray(("error_code", Int16), ("id", _TEXT), ("state", _TEXT))),
    )


class _Question(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION = _DESCRIBE_TRANSACTIONS, 0, True
    RESPONSE_TYPE = _Description
    SCHEMA = Schema(("ids", CompactArray(_TEXT)), ("tags", TaggedFields))


class _DescribeTransaction(Request[_Question]):  # type: ignore[misc]
    API_KEY = _DESCRIBE_TRANSACTIONS

    def __init__(self, transactional_id: str) -> None:
        self._id = transactional_id

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class([self._id], {})


async def was_committed(admin: AIOKafkaAdminClient, transactional_id: str) -> bool | None:
    """How the id's last transaction ended, if it did. A new producer erases the answer."""
    async with asyncio.timeout(CALL_SECONDS):
        while True:
            try:
                state = await _state(admin, transactional_id)
            except errors.IncompatibleBrokerVersion:
                return None  # Before Kafka 3.0.
            except errors.KafkaError as problem:
                if not problem.retriable:
                    raise
            else:
                if not state.startswith("Prepare"):
                    return {"CompleteCommit": True, "CompleteAbort": False}.get(state)
            await asyncio.sleep(0.05)


async def _state(admin: AIOKafkaAdminClient, transactional_id: str) -> str:
    try:
        node = await admin.find_coordinator(transactional_id, CoordinationType.TRANSACTION)
    except errors.TransactionalIdAuthorizationFailed:
        raise errors.TransactionalIdAuthorizationFailed(transactional_id) from None
    reply = await admin._send_request(_DescribeTransaction(transactional_id), node)
    ((code, _, state),) = reply.transactions
    if code not in (0, _ID_NOT_FOUND):
        raise errors.for_code(code)(transactional_id)
    return str(state)


async def repeat_decision(
    producer: AIOKafkaProducer, partitions: Sequence[TopicPartition], commit: bool
) -> None:
    for topic, number in partitions:
        if number not in await in_time(producer.partitions_for(topic)):
            raise TimeoutError(f"partition {number} of {topic} is not known yet")
    await producer.begin_transaction()
    for topic, number in partitions:
        # An empty batch is never sent, but its partition joins the transaction.
        await in_time(producer.send_batch(producer.create_batch(), topic, partition=number))
    await in_time(producer.commit_transaction() if commit else producer.abort_transaction())
