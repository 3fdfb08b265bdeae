"""Fill PREFIXticks for the Quix Streams peer: one tick per record, keyed by symbol, then a closing clock."""

import argparse
from pathlib import Path

import orjson
from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, NewTopic
from dated import read_run


def raise_on_failure(error: KafkaError | None, _: object) -> None:
    if error:
        raise KafkaException(error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("brokers")
    parser.add_argument("prefix")
    parser.add_argument("folder", type=Path, help="holds ticks.jsonl, closes.csv, rates.csv and fixings.csv")
    arguments = parser.parse_args()
    run, topic = read_run(arguments.folder), f"{arguments.prefix}ticks"

    cluster = {"bootstrap.servers": arguments.brokers}
    admin = AdminClient(cluster)
    admin.create_topics([NewTopic(topic, num_partitions=1)], request_timeout=30)[topic].result()
    reporting = {"on_delivery": raise_on_failure, "delivery.report.only.error": True}
    producer = Producer(cluster | reporting | {"enable.idempotence": True})

    def send(key: str, value: bytes) -> None:
        while True:
            try:
                return producer.produce(topic, value, key)
            except BufferError:
                producer.poll(0.05)

    with (arguments.folder / "ticks.jsonl").open("rb") as lines:
        for line in lines:
            send(orjson.loads(line)["symbol"], line.rstrip())
    # Quix keeps state by key, so a clock needs the key of the contract that it advances.
    send(run.symbol, orjson.dumps({"type": "clock", "ts": run.days[-1].fixing}))
    if unsent := producer.flush(120):
        raise SystemExit(f"{unsent} ticks were not delivered")


if __name__ == "__main__":
    main()
