"""The topics that streamsv needs: found, created if missing, and checked."""

import asyncio
from collections.abc import Mapping
from typing import NamedTuple

import structlog
from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.metadata import MetadataRequest

from streamsv.errors import UsageError
from streamsv_connectors.kafka.clients import CALL_SECONDS, in_time
from streamsv_connectors.kafka.names import StateNames

log = structlog.get_logger(__name__)

_COMPACTED = {"cleanup.policy": "compact"}
_STATE_SETTINGS = {
    **_COMPACTED,
    # A recovery reads all that is not yet compacted, and an open segment never is.
    "segment.bytes": str(32 << 20),
    "segment.ms": "600000",
    "max.message.bytes": "1048588",
}
_BROKERS_DEFAULT = -1


class Shape(NamedTuple):
    partitions: int = _BROKERS_DEFAULT
    replicas: int = _BROKERS_DEFAULT


async def cluster_id_of(admin: AIOKafkaAdminClient) -> str:
    # `describe_cluster` would fetch every topic's metadata with it.
    return str((await in_time(admin._send_request(MetadataRequest([])))).cluster_id)


async def find_topic(admin: AIOKafkaAdminClient, name: str) -> Shape | None:
    # `describe_topics` would have the broker create it, with the wrong settings.
    request = MetadataRequest([name], allow_auto_topic_creation=False)
    (topic,) = (await in_time(admin._send_request(request))).to_object()["topics"]
    error = errors.for_code(topic["error_code"])
    if error is errors.TopicAuthorizationFailedError:
        raise UsageError(
            f"the broker denies access to the topic {name}: allow this client to use it"
        )
    # The second is what a topic gives while it is being created.
    if error in (errors.UnknownTopicOrPartitionError, errors.LeaderNotAvailableError):
        return None
    if error is not errors.NoError:
        raise error(name)
    return Shape(len(topic["partitions"]), len(topic["partitions"][0]["replicas"]))


async def ensure_topic(
    admin: AIOKafkaAdminClient,
    name: str,
    wanted: Shape = Shape(),  # noqa: B008
    settings: Mapping[str, str] | None = None,
) -> Shape:
    if found := await find_topic(admin, name):
        return found
    topic = NewTopic(name, 1, 1, topic_configs=settings)
    topic.num_partitions, topic.replication_factor = wanted  # Its constructor refuses -1.
    ((_, code, *details),) = (await in_time(admin.create_topics([topic]))).topic_errors
    error = errors.for_code(code)
    if error is errors.NoError:
        log.info("created a topic", topic=name)
    elif error.retriable:
        raise error(name)
    elif error is not errors.TopicAlreadyExistsError:
        flags = [f"--partitions {wanted.partitions}"] if wanted.partitions > 0 else []
        flags += [f"--config {key}={value}" for key, value in (settings or {}).items()]
        raise UsageError(
            f"the topic {name} is missing, and the broker will not create it "
            f"({next(filter(None, details), error.__name__)}). Create it: "
            + " ".join(["kafka-topics.sh --create --topic", name, *flags])
        )
    return await _once_known(admin, name, 1)


async def ensure_state_topics(admin: AIOKafkaAdminClient, names: StateNames, input: Shape) -> None:
    name = names.state_topic
    shape = await ensure_topic(admin, name, input, _STATE_SETTINGS)
    await ensure_topic(admin, names.claims_topic, Shape(1, input.replicas), _COMPACTED)
    for topic in (name, names.claims_topic):
        policy = await topic_setting(admin, topic, "cleanup.policy")
        if policy not in (None, "compact"):
            raise UsageError(
                f"the topic {topic} has cleanup.policy={policy}, under which state would "
                "expire: set cleanup.policy=compact"
            )
    if shape.partitions < input.partitions:
        await _grow(admin, name, shape.partitions, input.partitions)


async def _grow(admin: AIOKafkaAdminClient, name: str, has: int, needs: int) -> None:
    log.warning(
        "the input topic has gained partitions: a symbol that moves is refused as wrong_partition",
        before=has,
        now=needs,
    )
    try:
        await in_time(admin.create_partitions({name: NewPartitions(needs)}))
    except errors.InvalidPartitionsError:
        pass  # Another worker was quicker.
    except (errors.TopicAuthorizationFailedError, errors.PolicyViolationError):
        raise UsageError(
            f"the topic {name} has {has} partitions, and the input {needs}. Add the rest: "
            f"kafka-topics.sh --alter --topic {name} --partitions {needs}"
        ) from None
    await _once_known(admin, name, needs)


async def _once_known(admin: AIOKafkaAdminClient, name: str, partitions: int) -> Shape:
    async with asyncio.timeout(CALL_SECONDS):
        while not (shape := await find_topic(admin, name)) or shape.partitions < partitions:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        return shape


async def topic_setting(admin: AIOKafkaAdminClient, topic: str, key: str) -> str | None:
    """None if the broker does not tell."""
    resource = ConfigResource(ConfigResourceType.TOPIC, topic, {key: None})
    (reply,) = await in_time(admin.describe_configs([resource]))
    entries = reply.to_object()["resources"][0]["config_entries"]
    return str(entries[0]["config_value"]) if entries else None
