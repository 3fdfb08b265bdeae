"""Calculate the US 30 indices with Quix Streams: Kafka in, Kafka out, exactly once.

It reads one time-ordered topic, PREFIXticks, as `load_ticks.py` fills it. Quix merges topics only by
Kafka's millisecond timestamps, too coarse for exact barriers, so it is spared the merge of trades and
quotes, which favours it. It writes each message to PREFIXlevels, and all but levels to PREFIXfixings too.
"""

import argparse
import pickle
import tempfile
from pathlib import Path

from dated import read_run
from quixstreams import Application, State
from quixstreams.models import TopicConfig
from rules import Event, Family, Message, Tape


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("brokers")
    parser.add_argument("prefix")
    parser.add_argument("folder", type=Path, help="holds closes.csv, rates.csv and fixings.csv")
    parser.add_argument("--until", type=int, metavar="NS", help="the final fixing's time (default: the last close's)")
    return parser.parse_args()


def calculate(brokers: str, prefix: str, folder: Path, until: int | None, state_folder: str) -> None:
    run = read_run(folder)
    end = until or run.days[-1].fixing
    app = Application(
        broker_address=brokers,
        consumer_group=f"{prefix}quix",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        state_dir=state_folder,
        loglevel="WARNING",
        # librdkafka otherwise rests for a second whenever its queue is full, which starves a backlog.
        consumer_extra_config={"fetch.queue.backoff.ms": 10},
    )

    family, written = Family(run), None

    def on_event(event: Event, state: State) -> list[Message]:
        nonlocal family, written
        # A checkpoint may follow any record, so the small tape is stored each time, the family only when visited.
        saved = state.get("tape")
        tape = Tape(*saved) if saved else Family(run).new_tape()
        is_clock = "symbol" not in event
        before = event["ts"]
        if before > end or (is_clock and before == end):
            before = end + 1
            app.stop()
        messages = []
        if before > tape.due:
            if (stored := state.get_bytes("family")) != written:  # only after a restart or a rebalance
                family = pickle.loads(stored) if stored else Family(run)
            messages = family.advance(tape, before)
            written = pickle.dumps(family)
            state.set_bytes("family", written)
        if not is_clock:
            tape.apply(event)
        state.set("tape", (tape.due, tape.low, tape.high, tape.ts, tape.trade, tape.bid, tape.ask, tape.price))
        return messages

    config = TopicConfig(num_partitions=1, replication_factor=1)
    levels, fixings = (app.topic(prefix + name, key_serializer="str", config=config) for name in ("levels", "fixings"))
    held = run.symbol.encode()
    events = app.dataframe(app.topic(f"{prefix}ticks")).filter(lambda _, key, *__: key == held, metadata=True)
    messages = events.apply(on_event, stateful=True, expand=True).to_topic(levels, key=lambda m: m["index"])
    messages.filter(lambda m: m["type"] != "level").to_topic(fixings, key=lambda m: m["index"])
    app.run()


def main() -> None:
    arguments = parse_arguments()
    with tempfile.TemporaryDirectory() as state_folder:
        calculate(arguments.brokers, arguments.prefix, arguments.folder, arguments.until, state_folder)


if __name__ == "__main__":
    main()
