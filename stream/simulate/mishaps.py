"""Makes a market late, as real feeds are. Each mishap is put right on its day, so the same events finally stand."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engines.basics.times import SECOND, rfc3339
from engines.model.ticks import NO_TICKS, Ticks
from stream.simulate.scenario import Scenario, TradingDay

_STARTS = (0.3, 0.65, 0.78, 0.99)  # of the feed's troubles, as parts of the day: two in a crash, one over the close
_TRADE_DELAY = 3 * SECOND
_OFF_GRID = SECOND // 2000  # ticks are on whole milliseconds, so a cancel of such an instant takes out no other
_SHARE = 0.05  # of a day's closes or evaluations, that are late or corrected
_FIGURES = {"dividend": "amount", "split": "ratio", "rights": "price", "call": "price"}  # that may at first be wrong
_EX_DAY_ONLY = ("dividend", "split", "rights")  # any other action may count before its day, so it is never late
_FALSE_ACTIONS: dict[str, dict[str, float]] = {"split": {"ratio": 2.0}, "default": {}}
_CANCEL_FIELDS = ("ts", "type", "symbol", "from", "to", "what", "date", "id", "reason")

Row = dict[str, Any]


class _Span(NamedTuple):
    start: int
    end: int

    def holds(self, times: NDArray[np.int64]) -> NDArray[np.bool_]:
        return (self.start <= times) & (times < self.end)


class _Troubles(NamedTuple):
    """Of one day's feed."""

    stall: _Span
    gap: _Span
    slow_trades: _Span
    gap_filled: int


def made_late(market: Scenario, seed: int) -> Scenario:
    late = Scenario({}, (), market.symbols, market.definitions)
    mishaps = _Mishaps(market, np.random.default_rng([seed, 1]))  # the market's own numbers stay as they are

    def ticks() -> Iterator[Ticks]:
        yield from mishaps.ticks()
        late.tables = mishaps.tables()

    late.ticks = ticks()
    return late


class _Mishaps:
    def __init__(self, market: Scenario, random: np.random.Generator) -> None:
        self._market, self._random = market, random
        self._days = {day.date: day for day in market.days}
        self._cancels: list[Row] = []

    def ticks(self) -> Iterator[Ticks]:
        """In the order in which they arrive. Each of the market's batches lies within one day."""
        days, held = self._market.days, NO_TICKS
        opens, troubles = np.array([day.open for day in days]), [self._troubles(day) for day in days]
        for batch in self._market.ticks:
            if batch.size:
                number = int(opens.searchsorted(batch.ts[0], "right")) - 1
                delayed = _delayed(batch, troubles[number])
                known, held = Ticks.joined([held, delayed, self._bad_print(batch)]).in_order().cut(int(batch.ts[-1]))
                yield known
        yield held

    def tables(self) -> dict[str, pl.DataFrame]:
        tables = dict(self._market.tables)
        daily, figures, actions = (
            ("closes", ["close"], "actions") if "closes" in tables else ("evaluations", ["bid", "ask"], "bond_actions")
        )
        news = [self._actions(tables[actions])] if actions in tables else []
        if self._market.false_action:
            news.append(self._false_actions(tables[daily], self._market.false_action))
        if news:
            tables[actions] = pl.concat(news, how="diagonal_relaxed")
        tables[daily] = self._daily(tables[daily], figures)
        if self._cancels:
            cancels = pl.DataFrame(self._cancels, dict.fromkeys(_CANCEL_FIELDS, pl.String))
            tables["cancels"] = cancels.with_columns(type=pl.lit("cancel"))
        return tables

    def _after(self, instant: int, least: int, most: int) -> int:
        """By so many minutes, in whole seconds."""
        return (instant // SECOND + int(self._random.integers(60 * least, 60 * most))) * SECOND

    def _troubles(self, day: TradingDay) -> _Troubles:
        seconds = (day.close - day.open) // SECOND
        starts = self._random.choice(_STARTS, 3, replace=False) + self._random.uniform(-0.01, 0, 3)
        ends = starts + self._random.uniform(0.02, 0.04, 3)
        stall, gap, slow_trades = (
            _Span(*(day.open + int(part * seconds) * SECOND for part in parts))
            for parts in zip(starts, ends, strict=True)
        )
        return _Troubles(stall, gap, slow_trades, self._after(gap.end, 5, 15))

    def _bad_print(self, batch: Ticks) -> Ticks:
        """A copy of one tick at half its prices. Quotes are preferred, since a stock's index may follow only them."""
        quotes = np.flatnonzero(batch.bid)
        good = batch.rows(self._random.choice(quotes if quotes.size else batch.size, 1))
        bad = Ticks(good.ts + _OFF_GRID, good.symbol, good.price // 2, good.bid // 2, good.ask // 2)
        ts, symbol = int(bad.ts[0]), self._market.symbols.names[bad.symbol[0]]
        span = dict.fromkeys(("from", "to"), rfc3339(ts))
        self._cancels.append({"ts": rfc3339(self._after(ts, 2, 30)), "symbol": symbol, **span, "reason": "bad print"})
        return bad

    def _daily(self, table: pl.DataFrame, figures: list[str]) -> pl.DataFrame:
        """Some of each day's rows come after the fixing, and half of those correct a wrong one."""
        chosen, known = [], []
        for day, rows in self._rows_by_day(table):
            for row in self._random.choice(rows, max(1, int(_SHARE * len(rows))), replace=False).tolist():
                chosen.append(row)
                known.append(rfc3339(self._after(day.fixing, 5, 45)))
        right = table[chosen].with_columns(ts=pl.Series(known, dtype=pl.String))
        # With no figure at all for a symbol, a replay would end at the fixing.
        is_first = table.select(pl.col("date") == pl.col("date").min().over("symbol")).to_series().to_numpy()[chosen]
        wrong = right.drop("ts").filter((self._random.random(len(chosen)) < 0.5) | is_first)
        wrong = wrong.with_columns((pl.col(figures) * 1.02).round(2))
        return pl.concat([table.filter(~np.isin(np.arange(table.height), chosen)), wrong, right], how="diagonal")

    def _actions(self, table: pl.DataFrame) -> pl.DataFrame:
        """Each gets an id. Some become known only during their day, and some are corrected then."""
        rows: list[Row] = []
        for number, row in enumerate(table.iter_rows(named=True), 1):
            row["id"], day, figure = f"A{number}", self._days.get(row["date"]), _FIGURES.get(row["type"])
            if day and figure and (draw := self._random.random()) < 2 / 3:
                if draw < 1 / 3 or row["type"] not in _EX_DAY_ONLY:
                    rows.append(row | {figure: round(row[figure] * 1.1 + 0.01, 2)})
                row["ts"] = rfc3339(self._after(day.open, 10, 120))
            rows.append(row)
        return pl.DataFrame(rows, {**table.schema, "id": pl.String, "ts": pl.String})

    def _false_actions(self, daily: pl.DataFrame, kind: str) -> pl.DataFrame:
        """Each day one is reported that never happens, and is withdrawn."""
        rows = []
        for day, places in self._rows_by_day(daily):
            symbol, reported = daily["symbol"][int(self._random.choice(places))], self._after(day.open, 5, 60)
            action = {"date": day.date, "symbol": symbol, "id": f"F{day.date:%Y%m%d}"}
            rows.append(action | {"type": kind, **_FALSE_ACTIONS[kind], "ts": rfc3339(reported)})
            withdrawn = {"ts": rfc3339(self._after(reported, 5, 60)), "what": kind, "reason": "reported in error"}
            self._cancels.append(action | withdrawn | {"date": day.date.isoformat()})
        return pl.DataFrame(rows)

    def _rows_by_day(self, table: pl.DataFrame) -> Iterator[tuple[TradingDay, list[int]]]:
        rows: dict[date, list[int]] = dict(table.with_row_index().group_by("date").agg("index").iter_rows())
        return ((day, rows[day.date]) for day in self._market.days if day.date in rows)


def _delayed(batch: Ticks, troubles: _Troubles) -> Ticks:
    ts, is_trade = batch.ts, batch.price > 0
    arrived = np.where(troubles.slow_trades.holds(ts) & is_trade, ts + _TRADE_DELAY, ts)
    arrived[troubles.stall.holds(ts)] = troubles.stall.end
    arrived[troubles.gap.holds(ts)] = troubles.gap_filled
    # Of ticks that set one field at one instant, the last to come counts. So these must keep their order.
    alone = pl.DataFrame({"ts": ts, "symbol": batch.symbol, "is_trade": is_trade}).is_unique().to_numpy()
    return batch._replace(arrived=np.where(alone, arrived, ts))
