"""Keeps a replay's earlier ticks of the day in temporary files, in case late news needs them."""

from tempfile import TemporaryFile
from typing import IO

import numpy as np

from engines.basics.times import DAY
from engines.method.tick_log import Span, TicksLost
from engines.model.ticks import Ticks


class ScratchArchive:
    in_memory = 1_000_000

    def __init__(self) -> None:
        self._files: dict[int, IO[bytes]] = {}  # one for each UTC day, so that a past day's space is freed
        self._places: dict[Span, tuple[int, int]] = {}  # the offset, and the number of columns

    def keep(self, span: Span, ticks: Ticks) -> bool:
        if (day := span[1] // DAY) not in self._files:
            self._files[day] = TemporaryFile(prefix="restrike-")  # noqa: SIM115  # `forget` closes it
        file, columns = self._files[day], [column for column in ticks if column is not None]
        self._places[span] = file.seek(0, 2), len(columns)
        for column in columns:
            np.save(file, column)
        return True

    def read(self, span: Span) -> Ticks:
        if span not in self._places:
            raise TicksLost
        file, (offset, count) = self._files[span[1] // DAY], self._places[span]
        file.seek(offset)
        return Ticks(*(np.load(file) for _ in range(count)))

    def forget(self, until: int) -> None:
        self._places = {span: place for span, place in self._places.items() if span[1] > until}
        for day in self._files.keys() - {span[1] // DAY for span in self._places}:
            self._files.pop(day).close()
