"""Calculate the US 30 indices as a bytewax dataflow, on one worker, since one future cannot be split."""

import copy
from pathlib import Path

import bytewax.operators as op
import orjson
from bytewax.connectors.files import FileSink, FileSource
from bytewax.dataflow import Dataflow
from bytewax.run import cli_main
from dated import read_run
from files import json_lines, parse_arguments
from rules import Calculator, Event, Message

# Ten times the default, because the sink syncs the file after each batch.
BATCH_SIZE = 10_000


class Indices(op.StatefulBatchLogic[list[Event], list[Message], Calculator]):
    def __init__(self, calculator: Calculator) -> None:
        self.calculator = calculator

    def on_batch(self, values: list[list[Event]]) -> tuple[list[list[Message]], bool]:
        on_tick = self.calculator.on_tick
        out: list[Message] = []
        for ticks in values:
            for tick in ticks:
                if messages := on_tick(tick):
                    out += messages
        return [out], self.RETAIN

    def on_eof(self) -> tuple[list[list[Message]], bool]:
        return [self.calculator.finish()], self.DISCARD

    def snapshot(self) -> Calculator:
        return copy.deepcopy(self.calculator)


def build_flow(folder: Path, out: Path) -> Dataflow:
    run = read_run(folder)
    flow = Dataflow("us30")
    lines = op.input("read", flow, FileSource(folder / "ticks.jsonl", batch_size=BATCH_SIZE))
    # Ticks travel a batch to an item, which spares the dataflow's cost for each item.
    ticks = op.flat_map_batch("decode", lines, lambda batch: [("YM", list(map(orjson.loads, batch)))])
    messages = op.stateful_batch("calculate", ticks, lambda saved: Indices(saved or Calculator(run)))
    text = op.map_value("encode", messages, lambda batch: json_lines(batch).decode())
    op.output("write", text, FileSink(out, end=""))
    return flow


def main() -> None:
    folder, out = parse_arguments(__doc__)
    out.write_bytes(b"")
    cli_main(build_flow(folder, out))


if __name__ == "__main__":
    main()
