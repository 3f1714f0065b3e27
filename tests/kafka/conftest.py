import pytest

from tests.support.kafka import Topic
from tools.kafka_broker import Broker, UnavailableError


@pytest.fixture(scope="session")
def start_broker(tmp_path_factory):
    brokers = []

    def start(**options):
        try:
            brokers.append(Broker(tmp_path_factory.mktemp("kafka"), **options))
        except UnavailableError as missing:
            pytest.skip(str(missing))
        brokers[-1].start()
        return brokers[-1]

    yield start
    for broker in brokers:
        broker.stop()


@pytest.fixture(scope="module")
def broker(start_broker):
    """One for each module, since a broker restarts more slowly as its topics add up."""
    broker = start_broker()
    yield broker
    broker.stop()


@pytest.fixture
def ticks(broker):
    return Topic(broker)


@pytest.fixture
def output(broker):
    return Topic(broker)


@pytest.fixture
def start_worker(ticks, output, start_daemon):
    def start(*options, **settings):
        arguments = (ticks.url, "--sink", output.url, "--session-timeout", "3s", *options)
        return start_daemon(*arguments, **settings)

    return start
