"""On a real broker. The other client is librdkafka, which shares no code with aiokafka."""

import json
import signal
import uuid
from collections import defaultdict

import pandas as pd
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from tests.support.command import PATIENCE, eventually, json_lines, streamsv
from tests.support.data import daily_file
from tools.kafka_broker import Broker, UnavailableError

PARTITIONS = 4


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    try:
        broker = Broker(tmp_path_factory.mktemp("kafka"))
    except UnavailableError as missing:
        pytest.skip(str(missing))
    broker.start()
    yield broker
    broker.stop()


class Topic:
    def __init__(self, broker):
        self.name = f"topic-{uuid.uuid4().hex}"
        self.url = f"kafka://{broker.address}/{self.name}"
        self._client = {"bootstrap.servers": broker.address, "log_level": 0}

    def producer(self, **settings):
        return Producer({**self._client, **settings})

    def send(self, ticks, **settings):
        producer = self.producer(**settings)
        for tick in ticks:
            producer.produce(self.name, json.dumps(tick), tick["symbol"])
        assert producer.flush(PATIENCE) == 0

    def read(self):
        """Every message that is in the topic now."""
        consumer = Consumer({**self._client, "group.id": "unused", "enable.auto.commit": False})
        try:
            partitions = [TopicPartition(self.name, number, 0) for number in range(PARTITIONS)]
            count = sum(consumer.get_watermark_offsets(each, PATIENCE)[1] for each in partitions)
            consumer.assign(partitions)
            return consumer.consume(count, PATIENCE) if count else []
        finally:
            consumer.close()

    def records(self):
        messages = self.read()
        records = [json.loads(message.value()) for message in messages]
        assert [each.key().decode() for each in messages] == [each["symbol"] for each in records]
        return by_symbol(records)


def by_symbol(records):
    grouped = defaultdict(list)
    for record in records:
        grouped[record["symbol"]].append(record)
    return grouped


@pytest.fixture
def ticks(broker):
    return Topic(broker)


@pytest.fixture
def output(broker):
    return Topic(broker)


@pytest.fixture(scope="module")
def feed():
    """Eight symbols' ticks, in halves, and the records of an undisturbed run on them."""
    text = streamsv("simulate", "--symbols", 8, "--count", 199).stdout
    everything = json_lines(text)
    records = by_symbol(json_lines(streamsv("run", "-", input=text).stdout))
    return everything[:800], everything[800:], records


def test_real_prices_through_kafka_equal_a_run_on_the_file(ticks, output, start_daemon, tmp_path):
    names = ("ecb_eurchf", "ecb_eurusd", "nasdaq100_1999_2006", "tbill3m_weekly_1967_1996")
    table = pd.concat(pd.read_csv(daily_file(name), dtype=str) for name in names)
    table.sort_values("timestamp").to_csv(tmp_path / "prices.csv", index=False)
    expected = json_lines(streamsv("run", tmp_path / "prices.csv", "--model", "sv").stdout)
    assert len(expected) == len(table) - len(names)

    streamsv("replay", tmp_path / "prices.csv", ticks.url)
    daemon = start_daemon(ticks.url, "--sink", output.url, "--model", "sv")
    eventually(lambda: daemon.total("records_total") == len(expected))
    eventually(lambda: daemon.metric("consumer_lag") == {(str(n),): 0 for n in range(PARTITIONS)})
    assert daemon.get("/readyz")[0] == 200
    assert daemon.stop() == 0
    assert output.records() == by_symbol(expected)


def test_malformed_messages_are_counted_and_the_daemon_goes_on(broker, ticks, output, start_daemon):
    dead = Topic(broker)
    daemon = start_daemon(ticks.url, "--sink", output.url, "--dead-letters", dead.url)
    daemon.wait_until_ready()
    producer = ticks.producer()
    for value in (b'{"price":100}', b"{oops", None, b"\xff", b'{"price":0}', b'{"price":101}'):
        producer.produce(ticks.name, value, "IBM")
    producer.flush(PATIENCE)

    eventually(lambda: daemon.total("records_total") == 1)
    counts = {reason: n for (reason,), n in daemon.metric("rejected_total").items() if n}
    assert counts == {"malformed": 3, "non_positive_price": 1}
    letters = {each["offset"]: each for each in (json.loads(m.value()) for m in dead.read())}
    assert sorted(letters) == [1, 2, 3, 4]
    assert letters[1]["payload"] == "{oops"
    assert [record["seq"] for record in output.records()["IBM"]] == [1]


def test_compressed_input_is_read_and_aborted_input_is_not(ticks, output, start_daemon):
    for codec in ("gzip", "lz4", "snappy", "zstd"):
        ticks.send([{"symbol": codec, "return": 0.01}] * 50, **{"compression.type": codec})
    producer = ticks.producer(**{"transactional.id": ticks.name})
    producer.init_transactions(PATIENCE)
    for value, end in ((0.5, producer.abort_transaction), (0.01, producer.commit_transaction)):
        producer.begin_transaction()
        producer.produce(ticks.name, json.dumps({"return": value}), "transacted")
        producer.flush(PATIENCE)
        end(PATIENCE)

    daemon = start_daemon(ticks.url, "--sink", output.url)
    eventually(lambda: daemon.total("records_total") == 201)
    eventually(lambda: list(daemon.metric("consumer_lag").values()) == [0] * PARTITIONS)
    assert [record["return"] for record in output.records()["transacted"]] == [0.01]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_restart_carries_on_where_it_stopped(ticks, output, start_daemon, feed, number):
    first_half, second_half, expected = feed
    ticks.send(first_half)
    first = start_daemon(ticks.url, "--sink", output.url)
    eventually(lambda: first.total("ticks_total") == len(first_half))
    first.stop(number)

    ticks.send(second_half)
    second = start_daemon(ticks.url, "--sink", output.url)
    eventually(lambda: second.total("ticks_total") == len(second_half))
    assert second.total("replayed_total") == len(first_half)
    assert output.records() == expected


def test_a_second_worker_takes_partitions_over_with_their_filters(
    ticks, output, start_daemon, feed
):
    first_half, second_half, expected = feed
    ticks.send(first_half)
    first = start_daemon(ticks.url, "--sink", output.url)
    eventually(lambda: first.total("ticks_total") == len(first_half))

    second = start_daemon(ticks.url, "--sink", output.url)
    eventually(lambda: second.total("replayed_total"))
    ticks.send(second_half)
    workers = (first, second)
    eventually(lambda: sum(each.total("ticks_total") for each in workers) == 2 * len(first_half))
    assert output.records() == expected
    shown = [symbol for each in workers for (symbol,) in each.metric("volatility")]
    assert sorted(shown) == sorted(expected)


def test_an_outage_turns_it_unready_and_heals(broker, ticks, output, start_daemon, feed):
    first_half, second_half, expected = feed
    ticks.send(first_half)
    daemon, leaver = (
        start_daemon(ticks.url, "--sink", output.url),
        start_daemon(ticks.url, "--sink", Topic(broker).url, "--group", ticks.name),
    )
    for each in (daemon, leaver):
        eventually(lambda each=each: each.total("ticks_total") == len(first_half))

    broker.stop()
    try:
        eventually(lambda: daemon.get("/readyz")[0] == 503)
        assert daemon.get("/healthz")[0] == 200
        assert leaver.stop() == 0
    finally:
        broker.start()
    ticks.send(second_half)
    eventually(lambda: daemon.total("ticks_total") == 2 * len(first_half))
    daemon.wait_until_ready()
    assert output.records() == expected


def test_a_file_sink_keeps_what_earlier_runs_committed(ticks, start_daemon, feed, tmp_path):
    *halves, expected = feed
    path = tmp_path / "records.jsonl"
    for half in halves:
        ticks.send(half)
        daemon = start_daemon(ticks.url, "--sink", path)
        eventually(lambda daemon=daemon, half=half: daemon.total("ticks_total") == len(half))
        assert daemon.stop() == 0
        with path.open("a") as file:
            file.write("cut short")
    lines = [line for line in path.read_text().splitlines() if line != "cut short"]
    assert by_symbol(map(json.loads, lines)) == expected


def test_a_recreated_topic_is_not_mistaken_for_a_replay(broker, ticks, output, start_daemon):
    ticks.send([{"symbol": "A", "return": 0.01}] * 50)
    first = start_daemon(ticks.url, "--sink", output.url)
    eventually(lambda: first.total("records_total") == 50)
    assert first.stop() == 0
    daemon = start_daemon(ticks.url, "--sink", output.url)
    daemon.wait_until_ready()

    admin = AdminClient({"bootstrap.servers": broker.address})
    admin.delete_topics([ticks.name])[ticks.name].result(PATIENCE)
    ticks.send([{"symbol": "A", "return": 0.02}] * 3)
    eventually(lambda: daemon.total("records_total") == 3)
    assert [record["seq"] for record in output.records()["A"][50:]] == [1, 2, 3]
