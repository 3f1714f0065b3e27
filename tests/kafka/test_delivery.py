"""Ticks in and records out, on a real broker."""

import json
import subprocess
from pathlib import Path

import pandas as pd
from confluent_kafka import TopicPartition
from confluent_kafka.admin import ConfigResource

from tests.support.command import (
    PATIENCE,
    as_lines,
    by_symbol,
    eventually,
    json_lines,
    streamsv,
    undisturbed,
)
from tests.support.data import daily_file
from tests.support.documentation import examples
from tests.support.kafka import PARTITIONS, Topic
from tests.support.mosquitto import distinct_records
from tools.kafka_broker import kafka_jars


def test_real_prices_through_kafka_equal_a_run_on_the_file(ticks, output, start_worker, tmp_path):
    names = ("ecb_eurchf", "ecb_eurusd", "sp500_2005_2011", "nasdaq_1999_2018")
    table = pd.concat(pd.read_csv(daily_file(name), dtype=str) for name in names)
    table.sort_values("timestamp").to_csv(tmp_path / "prices.csv", index=False)
    expected = json_lines(streamsv("run", tmp_path / "prices.csv", "--model", "sv").stdout)
    assert len(expected) == len(table) - len(names)

    streamsv("replay", tmp_path / "prices.csv", ticks.url)
    worker = start_worker("--model", "sv")
    worker.wait_for("records_total", len(expected))
    eventually(lambda: worker.metric("consumer_lag") == {(str(n),): 0 for n in range(PARTITIONS)})
    worker.wait_until_ready()
    assert worker.stop() == 0
    output.assert_holds(by_symbol(expected))

    partitions = [TopicPartition(ticks.name, number) for number in range(PARTITIONS)]
    committed = ticks.consumer(f"streamsv-{ticks.name}").committed(partitions, PATIENCE)
    assert sum(each.offset for each in committed) == len(table)


def test_kafkas_own_java_clients(broker, ticks, output, start_worker, feed, tmp_path):
    *halves, expected = feed
    lines = [f"{tick['symbol']} {json.dumps(tick)}" for half in halves for tick in half]
    (tmp_path / "ticks").write_text("\n".join(lines))
    start_worker().wait_until_ready()
    java = ["java", "-cp", f"{kafka_jars()}/*", Path(__file__).with_name("JavaClient.java")]
    arguments = [broker.address, ticks.name, output.name, tmp_path / "ticks", str(8 * 199)]
    done = subprocess.run([*java, *arguments], capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr[-2000:]
    assert by_symbol(json_lines(done.stdout)) == output.records() == expected


def test_neither_partitioner_nor_compression_makes_a_difference(ticks, output, start_worker, feed):
    first_half, second_half, expected = feed
    codecs, partitioners = ("gzip", "lz4", "snappy", "zstd"), ("consistent", "fnv1a", "murmur2")
    for half in (first_half, second_half):
        for index, series in enumerate(by_symbol(half).values()):
            settings = {"compression.type": codecs[index % 4], "linger.ms": 100}
            ticks.send(series, partitioner=partitioners[index % 3], **settings)
        worker = start_worker()
        worker.wait_for("ticks_total", len(half))
        worker.process.kill()
    output.assert_holds(expected)


def test_aborted_input_is_not_read_and_markers_do_not_count_as_lag(ticks, output, start_worker):
    producer = ticks.create().transactional_producer(ticks.name)
    for value, end in ((0.5, producer.abort_transaction), (0.01, producer.commit_transaction)):
        producer.begin_transaction()
        producer.produce(ticks.name, json.dumps({"return": value}), "A")
        producer.flush(PATIENCE)
        end(PATIENCE)

    worker = start_worker()
    worker.wait_for("records_total", 1)
    eventually(lambda: list(worker.metric("consumer_lag").values()) == [0] * PARTITIONS)
    assert worker.stop() == 0
    assert [record["return"] for record in output.records()["A"]] == [0.01]

    ticks.expire()  # Only what has been dealt with, and markers.
    start_worker().wait_until_ready()


def test_input_past_the_limits_is_rejected_once_and_not_replayed(
    broker, ticks, output, start_worker
):
    ticks.create(1, **{"max.message.bytes": 9_000_000})
    dead = Topic(broker).create(**{"max.message.bytes": 3000})
    producer = ticks.producer(**{"message.max.bytes": 9_000_000})
    messages = [
        ("A", b'{"price":100,"timestamp":null}', None),
        ("A", b"{oops", "malformed"),
        ("A", None, "malformed"),
        ("A", b"\x01" * 8_000_000, "too_large"),
        ("A", b'{"x":' + b"[" * 500_000, "too_deep"),
        ("x" * 100_000, b'{"price":1}', "bad_symbol"),
        ("B", b'{"price":1,"timestamp":null}', None),
        ("C", b'{"price":1}', "too_many_symbols"),
        ("A", b'{"price":101,"timestamp":null}', None),
    ]
    for key, value, _ in messages:
        producer.produce(ticks.name, value, key)
    producer.flush(PATIENCE)
    worker = start_worker("--dead-letters", dead.url, "--max-symbols", 2)
    worker.wait_for("records_total", 1)
    assert worker.metric("rejected_total")["malformed",] == 2
    worker.process.kill()

    # The replay must not let C's first price in, now that there is room.
    ticks.send([{"symbol": "C", "price": price} for price in (50, 51)])
    start_worker("--dead-letters", dead.url).wait_for("records_total", 1)
    prices = {"A": (100, 101), "C": (50, 51)}
    output.assert_holds(undisturbed({"symbol": s, "price": p} for s in prices for p in prices[s]))
    assert [(each["offset"], each["reason"]) for each in dead.values()] == [
        (offset, reason) for offset, (*_, reason) in enumerate(messages) if reason
    ]


def test_one_failed_send_commits_nothing(broker, ticks, output, start_worker, feed):
    first_half, second_half, expected = feed
    oversized = {"symbol": "円" * 256, "return": 0.01}
    ticks.create(1).send([{"symbol": "bad"}, oversized, *first_half, *second_half])
    output.create(**{"max.message.bytes": 3000})
    dead = Topic(broker)
    message = start_worker("--dead-letters", dead.url).failure(1)
    assert output.name in message
    assert "max.message.bytes" in message
    assert output.read() == dead.read() == []
    assert output.read("read_uncommitted"), "no other send went through"
    assert streamsv("state", "show", ticks.url, "--json").stdout == ""

    roomy = Topic(broker)
    start_worker("--sink", roomy.url)
    roomy.assert_holds(expected | undisturbed([oversized]))


def test_missing_topics_are_created_like_the_input(ticks, output, start_worker, feed):
    ticks.create(3).send(feed[0])
    output.create(**{"max.message.bytes": 5000})  # Batches have to be cut to fit.
    start_worker().wait_for("ticks_total", 800)
    assert ticks.state.partition_count() == 3
    (settings,) = ticks.administer("describe_configs", ConfigResource("topic", ticks.state.name))
    assert settings["cleanup.policy"].value == "compact"


def test_a_state_topic_that_would_expire_is_refused(ticks, start_worker):
    ticks.state.create()
    assert "set cleanup.policy=compact" in start_worker().failure(2)


def test_at_least_once_writes_outside_the_transactions(ticks, output, start_worker, feed):
    first_half, second_half, expected = feed
    ticks.send(first_half + second_half)
    start_worker("--delivery", "at-least-once", "--group", "a b/円").wait_for("ticks_total", 1600)
    output.assert_holds(expected)
    offsets = [each.offset() for each in output.read()]
    consumer, partitions = output.consumer(), range(PARTITIONS)
    ends = [consumer.get_watermark_offsets(TopicPartition(output.name, n))[1] for n in partitions]
    assert sum(ends) == len(offsets), "there are transaction markers"


def test_a_file_sink_keeps_what_earlier_runs_committed(ticks, start_daemon, feed, tmp_path):
    *halves, expected = feed
    path = tmp_path / "records.jsonl"
    for half in halves:
        ticks.send(half)
        daemon = start_daemon(ticks.url, "--sink", path)
        daemon.wait_for("ticks_total", len(half))
        assert daemon.stop() == 0
        with path.open("a") as file:
            file.write("cut short")
    lines = [line for line in path.read_text().splitlines() if line != "cut short"]
    assert by_symbol(map(json.loads, lines)) == expected


def test_a_file_resumes_into_kafka(output, feed, tmp_path):
    *halves, expected = feed
    for half in halves:
        with (tmp_path / "ticks.jsonl").open("a") as file:
            file.write(as_lines(half))
        streamsv("run", "ticks.jsonl", "--sink", output.url, "--state", "state", cwd=tmp_path)
    output.assert_holds(expected)


def test_kafka_to_mqtt_and_mqtt_to_kafka(ticks, output, mosquitto, start_daemon, feed):
    first_half, second_half, expected = feed
    received = mosquitto.start().subscribe("records/#")
    start_daemon(ticks.url, "--sink", mosquitto.url("records"))
    start_daemon(mosquitto.url("ticks"), "--sink", output.url).wait_until_ready()
    ticks.send(first_half + second_half)
    mosquitto.send(first_half + second_half)
    output.assert_holds(expected)
    eventually(lambda: len(received) >= 8 * 199)
    assert distinct_records(received) == expected


def test_the_tutorial(broker, start_daemon, tmp_path):
    lines = examples("docs/tutorial.md", "sh").replace("127.0.0.1:9092", broker.address)
    simulate, run_on_file, *_, replay, run = (line.split()[1:] for line in lines.splitlines())
    for arguments in (simulate, run_on_file, replay):
        streamsv(*arguments, cwd=tmp_path)
    start_daemon(*run[1:-1], "0")
    expected = by_symbol(json_lines((tmp_path / "records.jsonl").read_text()))
    Topic(broker, "volatility").assert_holds(expected)
