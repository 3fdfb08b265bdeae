"""A market small enough to calculate by hand.

The index selects on 2024-01-26 and starts on 2024-01-31; the next selection is on 02-26, and its adjustment on 02-29.
Its window is two days and it has no cap. Bonds yield 5%, and three more at 9% keep the bar above them.
"""

from datetime import date, timedelta

from engines.basics.calendars import Calendar
from engines.basics.times import parse_instant
from engines.calculator import Calculator
from engines.catalog.definitions import parse_definitions
from engines.model.rows import parse_row

ID = "HY"
SELECTIONS = ("2024-01-26", "2024-02-26", "2024-03-25")
DAYS = [str(day) for n in range(70) if (day := date(2024, 1, 25) + timedelta(n)) in Calendar("XNYS")]
BOND = {"coupon_pct": 0, "frequency": 2, "day_count": "30/360", "issue_date": "2020-01-15", "maturity": "2030-01-15"}


def evening(day):
    return parse_instant(f"{day}T23:00:00Z")


def evaluation(day, symbol, bid, **more):
    return {"date": day, "symbol": symbol, "bid": bid, "ask": bid + 1, "ytw_pct": 5} | more


def decision(action, **more):
    return {"type": "decision", "id": action, "action": action, "author": "committee", "reason": "test"} | more


class Market:
    def __init__(self, keys=""):
        self.keys, self.bonds, self.members, self.evaluations, self.others = keys, {}, {}, {}, []
        for number in range(3):
            self.bond(f"Z{number}", ytw_pct=9)

    def bond(self, symbol, *, bid=100, ytw_pct=5, amount=1000, sector="Energy", selections=SELECTIONS, **terms):
        self.bonds[symbol] = BOND | {"symbol": symbol, "issuer": symbol} | terms
        for day in selections:
            self.member(day, symbol, sector=sector, amount=amount)
        return self.quote(symbol, DAYS[0], bid, ytw_pct=ytw_pct)

    def member(self, day, symbol, **figures):
        self.members.setdefault((day, symbol), {"date": day, "pool": "usd-high-yield", "symbol": symbol})
        self.members[day, symbol] |= figures
        return self

    def quote(self, symbol, since, bid, **more):
        """From a day on."""
        self.evaluations |= {(day, symbol): evaluation(day, symbol, bid, **more) for day in DAYS if day >= since}
        return self

    def action(self, kind, day, symbol, **fields):
        return self.add({"type": kind, "date": day, "symbol": symbol} | fields)

    def add(self, *rows):
        self.others += rows
        return self

    def rows(self):
        return [*self.bonds.values(), *self.members.values(), *self.evaluations.values(), *self.others]

    def definitions(self):
        defaults = '[family]\nmethod = "high-yield"\nyield_days = 2\nissuer_cap_pct = 100\n'
        return parse_definitions(f'{defaults}[[index]]\nid = "{ID}"\n{self.keys}')

    def run(self, until=None, **options):
        return Run(Calculator(self.definitions(), **options)).add(*self.rows()).to(until)


class Run:
    def __init__(self, calculator):
        self.calculator, self.messages, self.alerts = calculator, [], []

    def add(self, *rows):
        for row in rows:
            self.calculator.add(parse_row(row))
        return self

    def to(self, until):
        """To a day's evening, an instant, or the end of the data."""
        if isinstance(until, str):
            until = parse_instant(until) if "T" in until else evening(until)
        for output in self.calculator.advance(until or self.calculator.plan_end({})):
            self.messages += output
            self.alerts += output.alerts
        return self

    def of(self, kind):
        return [message.fields for message in self.messages if message.type == kind]

    def fixing(self, day):
        return [fields for fields in self.of("fixing") if str(fields["date"]) == day][-1]

    def levels(self, *days):
        return [str(self.fixing(day)["level"]) for day in days]

    def table(self, name):
        return {row["symbol"]: row for row in self.calculator.tables(self.status.index)[name]}

    def kinds(self):
        return [alert.kind for alert in self.alerts]

    @property
    def status(self):
        [status] = self.calculator.statuses()
        return status
