"""Calculate the US 30 indices in a plain Python loop, with orjson."""

import orjson
from dated import read_run
from files import json_lines, parse_arguments
from rules import Calculator


def main() -> None:
    folder, out_path = parse_arguments(__doc__)
    calculator = Calculator(read_run(folder))
    on_tick = calculator.on_tick
    with (folder / "ticks.jsonl").open("rb") as lines, out_path.open("wb") as out:
        for tick in map(orjson.loads, lines):
            if messages := on_tick(tick):
                out.write(json_lines(messages))
        out.write(json_lines(calculator.finish()))


if __name__ == "__main__":
    main()
