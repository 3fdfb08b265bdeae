"""Finds where each input of an explanation came from: a file and line, or a topic and offset."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

from engines.basics.numbers import from_billionths, trimmed
from engines.basics.times import day_of, midnight, rfc3339
from engines.method.views import Explanation, Input
from engines.model.events import Cancel, Decision, Event
from engines.model.messages import Dropped
from engines.model.ticks import Tick
from stream.corrections.corrector import Corrector, within
from stream.corrections.restating import aliases_in
from stream.files import Located, locate
from stream.playback.replay import Replay
from stream.recording.manifest import read_manifest

_FIGURES = ("close", "rate", "level", "carry", "amount", "ratio", "bid", "price", "factor")
_SIDES = {"tick": ("price", "bid", "ask"), "quote": ("bid", "ask"), "trade": ("price",)}


class Evidence(NamedTuple):
    what: str  # for a tick: which of its prices, and when
    place: str


def find_evidence(
    replay: Replay, explanation: Explanation, corrector: Corrector | None, dropped: Sequence[Dropped], is_scratch: bool
) -> list[list[Evidence]]:
    finder = _Finder(replay, explanation, corrector, is_scratch)
    in_force = finder.ticks_in_force(dropped)
    found = finder.locate({ts for sides in in_force.values() for ts in sides.values()})
    return [
        finder.of_ticks(each, in_force[number], found) if number in in_force else finder.of_event(each, found)
        for number, each in enumerate(explanation.inputs)
    ]


class _Finder:
    def __init__(self, replay: Replay, explanation: Explanation, corrector: Corrector | None, is_scratch: bool) -> None:
        self._is_scratch = is_scratch
        self._replay, self._explanation, self._corrector = replay, explanation, corrector
        self._run, self._aliases = replay.run_of(explanation.index, explanation.ts), aliases_in(replay)
        self._shard = replay.run_inputs[replay.runs.index(self._run)].shard
        self._sources: dict[tuple[str, int], str] = {}

    def ticks_in_force(self, dropped: Sequence[Dropped]) -> dict[int, dict[str, int]]:
        """For each input that is a live price: when its trade, bid and ask were last set."""
        terms, symbols = self._run.calculator.definitions[self._explanation.index].terms, self._replay.symbols
        sought = {n: each for n, each in enumerate(self._explanation.inputs) if each.type in _SIDES and each.ts}
        in_force: dict[int, dict[str, int]] = {number: {} for number in sought}
        names = np.array([self._name(name) for name in symbols.names])
        now = self._explanation.ts
        cancels = [e for e in self._run.events if isinstance(e, Cancel) and e.since and (e.ts or 0) <= now]
        cancels += self._corrector.cancels if self._corrector else ()
        read = self._run.inputs.ticks
        for batch in (self._corrector.ticks(read, symbols) if self._corrector else read()) if sought else ():
            ticks = batch.cut(now)[0].as_if_on_time()
            for cancel in cancels:
                ticks = ticks.rows(~within(ticks, cancel, symbols, self._aliases))
            for number, each in sought.items():
                assert each.ts is not None
                today = ticks.cut(each.ts)[0].cut(midnight(day_of(each.ts, terms.timezone), terms.timezone) - 1)[1]
                own = today.rows((names == each.symbol)[today.symbol])
                is_basket = not (terms.stock or terms.contract_root)  # whose components go by their trades alone
                for side in _SIDES["trade" if is_basket and each.type == "tick" else each.type]:
                    ignored = [tick.ts for tick in dropped if tick.symbol == each.symbol and getattr(tick, side)]
                    if len(times := own.ts[(getattr(own, side) > 0) & ~np.isin(own.ts, ignored)]):
                        in_force[number][side] = max(int(times[-1]), in_force[number].get(side, 0))
        return in_force

    def locate(self, instants: set[int]) -> dict[str, list[Located]]:
        """The rows of the explanation's dated events, and of the ticks at `instants`, by symbol."""
        request, wanted = self._replay.request, {each.symbol for each in self._explanation.inputs}
        paths = [*(self._shard.paths if self._shard else ()), *(p for p in request.paths if not read_manifest(p))]
        found: dict[str, list[Located]] = {}
        for each in locate(paths, request.reading, wanted=lambda name: self._name(name) in wanted, instants=instants):
            subject = getattr(each.item, "symbol", None) or getattr(each.item, "index", None) or ""
            names = {self._name(subject), each.item.index if isinstance(each.item, Decision) else None}
            for name in filter(None, names):
                found.setdefault(name, []).append(each)
        if self._shard:
            self._read_sources(each for located in found.values() for each in located)
        return found

    def of_ticks(self, wanted: Input, sides: dict[str, int], found: dict[str, list[Located]]) -> list[Evidence]:
        evidence, added = [], self._corrector.added if self._corrector else ()
        ticks = [(self._place(each), each.item) for each in found.get(wanted.symbol, ()) if isinstance(each.item, Tick)]
        ticks += [(item.place, item.tick) for item in added if self._name(item.tick.symbol) == wanted.symbol]
        for side, ts in sides.items():
            for place, tick in [(place, tick) for place, tick in ticks if tick.ts == ts and getattr(tick, side)][-1:]:
                price = trimmed(from_billionths(getattr(tick, side)))
                evidence.append(Evidence(f"{'trade' if side == 'price' else side} {price:f} at {rfc3339(ts)}", place))
        return evidence

    def of_event(self, wanted: Input, found: dict[str, list[Located]]) -> list[Evidence]:
        if (
            self._corrector
            and wanted.date
            and (place := self._corrector.place_of(wanted.type, wanted.symbol, wanted.date))
        ):
            return [Evidence("", place)]
        known = [each for each in found.get(wanted.symbol, ()) if (each.item.ts or 0) <= self._explanation.ts]
        matches = [each for each in known if isinstance(each.item, Event) and _is(each.item, wanted)]
        matches.sort(key=lambda each: each.item.ts or 0)
        exact = [each for each in matches if wanted.value in (getattr(each.item, f, None) for f in _FIGURES)]
        if wanted.type == "fixing" and not exact:
            return [Evidence("", "calculated")]
        if not matches:
            return [Evidence("", "not in these files: carried from an earlier day or a saved state")]
        return [Evidence("", self._place((exact or matches)[-1]))]

    def _name(self, name: str) -> str:
        return self._aliases.canonical(name, self._explanation.day.year)

    def _place(self, located: Located) -> str:
        place = f"{located.path}, line {located.line}"
        if not (source := self._sources.get((located.path, located.line))):
            return place
        return "{}, offset {}".format(*source.rsplit("@", 1)) + ("" if self._is_scratch else f" ({place})")

    def _read_sources(self, located: Iterable[Located]) -> None:
        """A recording's lines say which record they came from."""
        assert self._shard is not None
        wanted = {(each.path, each.line) for each in located}
        for path in {path for path, _ in wanted} & set(map(str, self._shard.paths)):
            with Path(path).open("rb") as file:
                for number, line in enumerate(file, 1):
                    if (path, number) in wanted:
                        self._sources[path, number] = orjson.loads(line).get("source", "")


def _is(event: Event, wanted: Input) -> bool:
    if isinstance(event, Decision) and event.action == "set_close":
        return wanted.type in ("close", "evaluation") and event.date == wanted.date
    if isinstance(event, Decision):
        return wanted.type == "decision" and event.ts in (wanted.ts, None)
    return event.type == wanted.type and getattr(event, "date", None) == wanted.date
