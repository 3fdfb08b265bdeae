"""Databento's binary encoding. The library reads the metadata and the rare records; ticks are taken as columns."""

import re
from collections.abc import Iterable, Iterator
from datetime import date
from functools import partial
from typing import Any

import databento_dbn as dbn
import numpy as np
from numpy.typing import NDArray

from engines.basics.errors import InputError
from engines.basics.jit import kernel
from engines.basics.numbers import BILLION, MAX_PRICE, from_billionths
from engines.basics.times import DAY, EARLIEST, LATEST
from engines.model.rows import BadRow, parse_row
from engines.model.symbols import MONTH_CODES, Symbols, contract_name, parse_contract
from engines.model.ticks import Ticks
from stream.codec.chunk import Chunk, ParsedRow
from stream.files import streams
from stream.files.file_options import FileOptions
from stream.files.reader import Job, TableReader
from stream.files.vendors.databento import DELETE, NO_PRICE, NO_TICKS, NO_TIME, SAMPLED, SETTLEMENT_PRICE, settlement

MAX_METADATA = 256 << 20

_TRADES, _SYMBOL_MAPPING, _STATISTICS = 0, 22, 24
_BOOKS = (1, 10, 177, 194, *SAMPLED)
_SCHEMAS = re.compile(r"trades|statistics|c?mbp-10?|tc?bbo|c?bbo-1[sm]")
_SHORT_YEAR = re.compile(rf"[A-Z0-9]{{1,4}}[{MONTH_CODES}]\d")
# Where trades and books have their fields, in every version. A trade ends before `bid`.
_RECORD = np.dtype(
    {
        "names": ["rtype", "instrument", "ts_event", "price", "action", "ts_recv", "bid", "ask"],
        "formats": ["u1", "<u4", "<i8", "<i8", "u1", "<i8", "<i8", "<i8"],
        "offsets": [1, 4, 8, 16, 28, 32, 48, 56],
    }
)
_EPOCH = date(1970, 1, 1).toordinal()


class _Names:
    """An instrument's number stands for a symbol on certain days."""

    def __init__(self, metadata: dbn.Metadata, settings: FileOptions, warnings: list[str]) -> None:
        self._settings, self._warnings = settings, warnings
        self.live: dict[int, str] = {}  # a recorded live session maps them as it goes
        self._spans: dict[str, list[tuple[date, date, str]]] = {}
        for name, spans in metadata.mappings.items():
            for span in spans:
                number, symbol = (
                    (name, span["symbol"]) if str(metadata.stype_in) == "instrument_id" else (span["symbol"], name)
                )
                self._spans.setdefault(number, []).append((span["start_date"], span["end_date"], symbol))

    def of(self, instrument: int, days: int) -> str:
        """On a day that is counted from 1970."""
        day = date.fromordinal(_EPOCH + max(days, 0))
        spans = self._spans.get(str(instrument), ())
        name = self.live.get(instrument) or next((name for start, end, name in spans if start <= day < end), None)
        if not name or name == str(instrument):
            if not self._settings.symbol and not self._warnings:
                self._warnings.append(f"it names no symbol for instrument {instrument}; give one with --symbol")
            return self._settings.symbol or str(instrument)
        contract = parse_contract(name, day.year) if _SHORT_YEAR.fullmatch(name) else None
        return contract_name(*contract) if contract else name


def read_dbn(blocks: Iterable[bytes], settings: FileOptions, symbols: Symbols) -> TableReader:
    start, blocks = streams.peek(blocks, 8)
    size = 8 + int.from_bytes(start[4:], "little")
    head, blocks = streams.peek(blocks, min(size, MAX_METADATA))
    if len(head) < size:
        raise InputError("the file is truncated or damaged: its metadata is not whole")
    metadata = _decoded(dbn.DBNDecoder(), head)[0]
    schema = str(metadata.schema or "mixed")
    reader = TableReader(f"Databento DBN, {schema}", iter(()), timezone="UTC", details=[metadata.dataset])
    reader.used |= set() if metadata.mappings else {"symbol"}
    if metadata.schema and not _SCHEMAS.fullmatch(schema):
        reader.warnings.append(f"skipped: {NO_TICKS}")
    else:
        rare = dbn.DBNDecoder(has_metadata=False, ts_out=metadata.ts_out, input_version=start[3])
        reader.jobs = _jobs(streams.after(blocks, size), rare, _Names(metadata, settings, reader.warnings), symbols)
    return reader


def _decoded(decoder: dbn.DBNDecoder, data: bytes) -> list[Any]:
    try:
        decoder.write(data)
        return list(decoder.decode())
    except (dbn.DBNError, ValueError) as error:
        raise InputError(f"the DBN data is damaged ({error})") from None


def _jobs(blocks: Iterable[bytes], rare: dbn.DBNDecoder, names: _Names, symbols: Symbols) -> Iterator[Job]:
    """The work is done here, in order, since a record may name the symbol of later ones."""
    rest = b""
    for block in streams.regrouped(blocks):
        data = b"".join((rest, block, bytes(_RECORD.itemsize)))
        starts = _starts(np.frombuffer(data, np.uint8), len(rest) + len(block))
        if starts[-1] < 0:
            raise InputError("the DBN data is damaged: a record is too short")
        records = np.ndarray(len(rest) + len(block) + 1, _RECORD, data, strides=1)[starts[:-1]]
        rest, chunk = data[starts[-1] : -_RECORD.itemsize], Chunk(len(records))
        lines = np.flatnonzero(np.isin(records["rtype"], (_SYMBOL_MAPPING, _STATISTICS))).tolist()
        others = _decoded(rare, b"".join(data[starts[line] : starts[line + 1]] for line in lines))
        if len(others) != len(lines):
            raise InputError("the DBN data is damaged: a record cannot be read")
        names.live |= {r.instrument_id: r.stype_out_symbol for r in others if hasattr(r, "stype_out_symbol")}
        _add_ticks(chunk, records, names, symbols)
        chunk.add(lines, others, partial(_settlement, names), symbols)
        chunk.skipped = len(records) - chunk.ticks.size - len(chunk.events) - len(chunk.rejects)
        chunk.rejects.sort(key=lambda reject: reject[0])
        yield partial(lambda done: done, chunk)
    if rest:
        raise InputError("the file is truncated: its last record is not whole")


def _add_ticks(chunk: Chunk, records: NDArray[np.void], names: _Names, symbols: Symbols) -> None:
    kind = records["rtype"]
    book, sampled = np.isin(kind, _BOOKS), np.isin(kind, SAMPLED)
    traded = (kind == _TRADES) | sampled | (book & (records["action"] == ord("T")))
    traded &= records["price"] != NO_PRICE
    bid, ask = (np.where(book & (records[side] != NO_PRICE), records[side], 0) for side in ("bid", "ask"))
    lines = np.flatnonzero(traded | (bid != 0) | (ask != 0))
    keys, inverse = np.unique((records["ts_recv"] // DAY << 32 | records["instrument"])[lines], return_inverse=True)
    numbers = np.array([symbols.number(names.of(key & 0xFFFFFFFF, key >> 32)) for key in keys.tolist()], np.int32)
    ts, price = np.where(sampled, records["ts_recv"], records["ts_event"]), np.where(traded, records["price"], 0)
    ticks = Ticks(ts[lines], numbers[inverse], price[lines], bid[lines], ask[lines])
    plain = (ticks.ts >= EARLIEST) & (ticks.ts < LATEST) & ((ticks.price > 0) | ~traded[lines])
    for prices in (ticks.price, ticks.bid, ticks.ask):
        plain &= (prices >= 0) & (prices < MAX_PRICE * BILLION)
    chunk.ticks, chunk.tick_lines = ticks.rows(plain), lines[plain]
    rows = (
        {"ts": ts, "symbol": symbol, "bid": from_billionths(bid), "ask": from_billionths(ask)}
        | ({"price": from_billionths(price)} if has_price else {})
        for (ts, symbol, price, bid, ask, _), has_price in zip(
            ticks.rows(~plain).listed(symbols), traded[lines][~plain], strict=True
        )
    )
    chunk.add(lines[~plain].tolist(), rows, parse_row, symbols)


def _settlement(names: _Names, record: Any) -> ParsedRow:
    if (
        getattr(record, "stat_type", 0) != SETTLEMENT_PRICE
        or record.update_action == DELETE
        or record.price == NO_PRICE
    ):
        return None
    symbol, day = names.of(record.instrument_id, record.ts_recv // DAY), record.ts_ref
    try:
        return settlement(
            symbol, from_billionths(record.price), None if day == NO_TIME else day, record.ts_event, record.stat_flags
        )
    except ValueError as error:
        raise BadRow(f"settlement of {symbol}: {error}", dated=True) from None


@kernel
def _starts(data: NDArray[np.uint8], size: int) -> NDArray[np.int64]:
    """Where each whole record starts, and then where the last ends; or -1 after one that cannot be a record."""
    starts, count, at = np.empty(size // 16 + 1, np.int64), 0, 0
    while at < size and 16 <= 4 * data[at] <= size - at:
        starts[count] = at
        count, at = count + 1, at + 4 * data[at]
    starts[count] = -1 if at < size and 4 * data[at] < 16 else at
    return starts[: count + 1]
