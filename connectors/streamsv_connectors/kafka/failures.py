"""Which of aiokafka's failures will pass, and what to tell the user about the others."""

import logging
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from aiokafka import errors

from streamsv.errors import TransportError

# A TimeoutError is an OSError.
FAILURES = (errors.KafkaError, OSError)

_ALLOW = "allow this client to use it"
_RAISE_LIMIT = "raise the topic's max.message.bytes"
_CURES: dict[type[BaseException], str] = {
    errors.TopicAuthorizationFailedError: _ALLOW,
    errors.GroupAuthorizationFailedError: _ALLOW,
    errors.ClusterAuthorizationFailedError: _ALLOW,
    errors.TransactionalIdAuthorizationFailed: _ALLOW,
    errors.MessageSizeTooLargeError: _RAISE_LIMIT,
    errors.RecordListTooLargeError: _RAISE_LIMIT,
    errors.CorruptRecordException: "check the topic: a compacted one takes no dead letters",
    errors.InvalidSessionTimeoutError: "give a --session-timeout that the broker allows",
    errors.InvalidTransactionTimeout: "raise the broker's transaction.max.timeout.ms to 60000",
    errors.IncompatibleBrokerVersion: "upgrade the broker",
    errors.UnsupportedCodecError: "have the producer use gzip, lz4, snappy or zstd",
}


def raise_if_lasting(problem: BaseException, action: str) -> None:
    """Anything not known to need a person is tried again."""
    cause: BaseException | None = problem
    while cause is not None:
        if cure := _CURES.get(type(cause)):
            raise TransportError(f"cannot {action} ({cause}): {cure}") from None
        cause = cause.__cause__


def describe(problem: BaseException) -> str:
    if isinstance(problem, TimeoutError):
        return str(problem) or "the broker did not answer in time"
    return str(problem.__cause__ or problem) or type(problem).__name__


def advice_on_connecting(causes: list[BaseException]) -> str:
    for cause in causes:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({cause.verify_message}). Check --kafka-ca"
        if isinstance(cause, errors.SaslAuthenticationFailed | errors.AuthenticationFailedError):
            return "it refuses the login. Check --kafka-user and the password"
        if isinstance(cause, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
            return "it does not offer this way to log in. Check --kafka-sasl"
    return "check the address, that the broker is running, and whether it needs TLS or a login"


def is_news(record: logging.LogRecord) -> bool:
    """A log filter. A client that is dropped leaves failures behind that nobody waits for."""
    is_kafkas = record.exc_info and isinstance(record.exc_info[1], errors.KafkaError)
    return not (is_kafkas or record.getMessage().startswith("Unclosed AIOKafka"))


class _Causes(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.found: list[BaseException] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.found += [each for each in record.args or () if isinstance(each, BaseException)]


@contextmanager
def logged_causes() -> Iterator[list[BaseException]]:
    """aiokafka tells why it cannot connect only to its log. This takes the log's place."""
    logger, handler = logging.getLogger("aiokafka"), _Causes()
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield handler.found
    finally:
        logger.propagate = True
        logger.removeHandler(handler)
