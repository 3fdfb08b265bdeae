"""Keeps a replay's earlier ticks of the day in temporary files, in case late news needs them."""

from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor

from engines.basics.times import DAY
from engines.method.tick_log import Span, TicksLost
from engines.model.ticks import Ticks
from stream.files.spool import FileRuns, Spool, pack


class ScratchArchive:
    in_memory = 500_000

    def __init__(self) -> None:
        self._spools = defaultdict[int, Spool](Spool)  # one for each UTC day, so that a past day's space is freed
        self._places: dict[Span, FileRuns] = {}
        self._writer = ThreadPoolExecutor(1)  # the calculation leaves a core idle
        self._writing: Future[None] | None = None

    def keep(self, span: Span, ticks: Ticks) -> bool:
        self._finish_writing()
        spool = self._spools[span[1] // DAY]
        place = self._places[span] = spool.add_file()
        self._writing = self._writer.submit(lambda: spool.add(place, pack(ticks)))
        return True

    def read(self, span: Span) -> Ticks:
        self._finish_writing()
        if span not in self._places:
            raise TicksLost
        return self._spools[span[1] // DAY].read(self._places[span])

    def forget(self, until: int) -> None:
        self._finish_writing()
        self._places = {span: place for span, place in self._places.items() if span[1] > until}
        for day in self._spools.keys() - {span[1] // DAY for span in self._places}:
            self._spools.pop(day).close()

    def _finish_writing(self) -> None:
        if self._writing:
            self._writing.result()
