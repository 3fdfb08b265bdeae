"""Small random markets that are hard on purpose: round prices, shared instants, and ticks on every boundary."""

import json
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from random import Random

from tests.commands import write
from tests.engines.leverage.reference import SECOND, held, instant, shift

FIRST_DAYS = (
    date(2025, 3, 4),
    date(2025, 3, 6),
    date(2024, 12, 4),
    date(2026, 6, 2),
    date(2025, 10, 30),
    date(2024, 7, 2),
)


@dataclass
class Market:
    indices: list  # keys and amendment
    rows: list
    days: list

    @property
    def toml(self):
        def lines(keys):
            return "".join(f"{key} = {json.dumps(v) if isinstance(v, str | bool) else v}\n" for key, v in keys.items())

        return "".join(
            f"[[index]]\n{lines(keys)}[[index.amendment]]\nfrom = {day}\n{lines(changes)}"
            for keys, (day, changes) in self.indices
        )

    def save(self, folder):
        lines = "".join(json.dumps(row, default=str) + "\n" for row in self.rows)
        return write(folder, indices_toml=self.toml, events_jsonl=lines)


def random_market(seed, *, guards=False, rule_books=False):
    """With `rule_books`, its indices also have the keys that the two guidelines do not need."""
    random = Random(seed)
    days = [random.choice((*FIRST_DAYS, date(2025, 2, 13), date(2025, 5, 14)) if rule_books else FIRST_DAYS)]
    days += [shift(days[0], n) for n in range(1, 5)]
    indices = [_index(random, f"I{number}", days, guards) for number in range(6)]
    rows = [{"date": days[0], "index": keys["id"], "level": random.choice((12, 1000))} for keys, _ in indices]
    rows.append({"date": shift(days[0], -random.choice((1, 5))), "symbol": "R", "rate": Decimal(0)})
    for day in days:
        if random.random() < 0.6:
            late = {"ts": instant(shift(day, 1), "11:00")} if random.random() < 0.6 else {}
            rows.append({"date": day, "symbol": "R", "rate": Decimal(random.choice(("0", "3.6", "-0.45"))), **late})
    futures = [{"method": "futures-leverage", "underlying": "F", "roll_days": n} for n in (8, 10)]
    if rule_books:
        indices = [_of_another_rule_book(random, *index) for index in indices]
        rows += [{"date": shift(days[0], -9), "symbol": "R", "rate": Decimal(2)}, *_notices(random, days)]
        futures += [keys for keys, _ in indices if keys["method"] == "futures-leverage"]
    contracts = {held(keys, day, rows) for keys in futures for day in days}
    for symbol in ("S", *sorted(contracts)):
        rows += _prices(random, symbol, days, may_lack=symbol == "S" or len(contracts) == 1)
    for kind, figures in (
        ("split", {"ratio": "1.1"}),
        ("rights", {"ratio": "0.2", "price": "60"}),
        ("dividend", {"amount": "3"}),
    ):
        if random.random() < 0.4:
            day = date.fromordinal(random.randint(days[1].toordinal(), days[-1].toordinal()))
            rows.append({"type": kind, "date": day, "symbol": "S", **figures})
    return Market(indices, rows, days)


def _index(random, name, days, guards):
    pick = random.choice
    decimals = pick((0, 2, 5))
    keys = {
        "id": name,
        "rate": "R",
        "leverage": pick((1, 2, 3, 8, Decimal("2.5"))) * pick((1, -1)),
        "threshold_pct": pick((2, 5, 10)),
        "open": pick(("09:00", "09:07")),
        "fixing": pick(("15:00", "16:30")),
        "last": pick(("16:30", "17:30")),
        "interval_s": pick((900, 1800, 1700)),
        "window_s": pick((600, 1800, 5400)),
        "stale_after_s": 900,
        "decimals": decimals,
        "carry_decimals": pick((decimals, 7)),
        "split_below": 10,
        "split_factor": pick((2, 100)),
        "split_delay_days": pick((1, 2)),
    }
    if guards:
        keys |= pick(({}, {"max_spread_pct": 1}, {"confirm_jump_pct": 2}, {"max_spread_pct": 1, "confirm_jump_pct": 2}))
    changes = {"leverage": -keys["leverage"], "interval_s": 1200}
    if random.random() < 0.5:
        keys |= {"method": "futures-leverage", "underlying": "F", "roll_days": pick((8, 10))}
        keys |= {"spread_cost_pct": pick((0, Decimal("0.4"))), "roll_fee_pct": pick((0, Decimal("0.1")))}
        return keys, (pick(days[1:]), changes | {"roll_fee_pct": Decimal("0.3"), "spread_cost_pct": 1})
    keys |= {
        "method": "stock-leverage",
        "underlying": "S",
        "rate_spread_pct": pick((0, Decimal("1.5"))),
        "borrow_pct": 0,
    }
    keys |= {"trading_cost_pct": pick((0, Decimal("0.2"))), "dividend_tax_pct": pick((0, 15))}
    return keys, (pick(days[1:]), changes | {"borrow_pct": 4})


def _of_another_rule_book(random, keys, amendment):
    choices = {
        "price": ("mean", "mid") if "max_spread_pct" in keys else ("mean", "mid", "last"),
        "restrike": ("worst", "barrier", "barrier", "none"),
        "rate": ("none",),
        "rate_weight": (-1, Decimal("0.5")),
        "rate_lag_days": (2, 3),
        "fee_pct": (Decimal("1.5"),),
        "day_basis": (365,),
        "marks_in_window": (False,),
    }
    if keys["method"] == "futures-leverage":
        choices |= {"contract_months": ("FGHJKMNQUVXZ", "MZ"), "notice": ("month-before", "given")}
    else:
        choices |= {"dividend": ("price",), "method": ("spot-leverage",)}
    keys = keys | {key: random.choice(values) for key, values in choices.items() if random.random() < 0.5}
    if keys["method"] == "spot-leverage" and "max_spread_pct" in keys:
        keys.setdefault("price", "mid")
    if keys.get("restrike") == "none":
        del keys["threshold_pct"]
    changes = {key: random.choice(choices[key]) for key in ("price", "rate_lag_days") if random.random() < 0.3}
    return keys, (amendment[0], amendment[1] | changes)


def _notices(random, days):
    """Two contracts for each choice of months. The first rolls within the days, or soon after."""
    notice, year = shift(random.choice(days), 9), days[0].year + 1
    yield {"type": "contract", "symbol": f"FM{year % 100}", "date": notice}
    yield {"type": "contract", "symbol": f"FZ{year % 100}", "date": shift(notice, 40)}


def _prices(random, symbol, days, may_lack):
    price, rows = Decimal(100), [{"date": days[0], "symbol": symbol, "close": Decimal(100)}]
    for day in days[1:]:
        close = price
        for slot in sorted(random.randrange(8 * 12, 17 * 12) for _ in range(random.choice((0, 3, 40, 40)))):
            ts = instant(day, "00:00") + slot * 300 * SECOND + random.choice((0, 0, 0, 1, -1))
            price = max(Decimal(5), price + Decimal(random.randint(-10, 10)) / 4)
            if random.random() < 0.15:  # on a barrier, or a billionth from it
                price = close * random.choice((90, 95, 98, 102, 105, 110)) / 100 + random.choice((0, 1, -1)) * Decimal(
                    "1e-9"
                )
            for fields in random.choice(
                (["price"], ["bid"], ["ask"], ["bid ask"], ["price bid ask"], ["ask", "price bid"])
            ):
                rows.append({"ts": ts, "symbol": symbol, **dict.fromkeys(fields.split(), price)})
        price = price.quantize(Decimal("0.1"))
        if not may_lack or day == days[-1] or random.random() < 0.8:
            rows.append({"date": day, "symbol": symbol, "close": price})
    return rows
