from datetime import date
from decimal import Decimal

import orjson
import pytest

from engines.basics.errors import InputError
from engines.catalog.definitions import built_in, combine, from_tables, parse_definitions

FAMILY = '[family]\nmethod = "futures-leverage"\nunderlying = "F"\nrate = "R"\nleverage = 2\nthreshold_pct = 45\n'
ONE = FAMILY + '[[index]]\nid = "X"\n'


def test_amendments_of_family_and_index_add_up_by_date():
    text = (
        FAMILY
        + "[[family.amendment]]\nfrom = 2020-03-02\nspread_cost_pct = 0.5\nroll_fee_pct = 0.1\n"
        + '[[index]]\nid = "X"\n[[index.amendment]]\nfrom = 2020-03-02\nspread_cost_pct = 0.7\n'
        + "[[index.amendment]]\nfrom = 2020-01-02\nleverage = 3\n"
    )
    (definition,) = parse_definitions(text)
    days = (date(2020, 1, 1), date(2020, 1, 2), date(2020, 3, 2))
    keys = [(terms.leverage, terms.spread_cost_pct, terms.roll_fee_pct) for terms in map(definition.on, days)]
    assert keys == [(2, 0, 0), (3, 0, 0), (3, Decimal("0.7"), Decimal("0.1"))]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ONE + "treshold_pct = 1", "index 'X': unknown key treshold_pct (did you mean threshold_pct?)"),
        (ONE + "borrow_pct = 1", "unknown key borrow_pct"),
        (ONE + "leverage = 0", "leverage is 0"),
        (ONE + "leverage = true", "leverage is True"),
        (ONE + "leverage = nan", "leverage is NaN"),
        (ONE + "threshold_pct = 100", "threshold_pct is 100"),
        (ONE + "interval_s = 0", "interval_s is 0"),
        (ONE + "decimals = 2.5", "decimals is 2.5"),
        (ONE + 'timezone = "Mars/Base"', "timezone is 'Mars/Base'"),
        (ONE + 'calendar = "London"', "calendar is 'London'"),
        (ONE + 'open = "18:00"', "fixing is 17:15:00: should be after open"),
        (ONE + "open = 9", "open is 9"),
        (ONE + 'last = "12:00"', "last is 12:00:00"),
        (ONE + 'method = "magic"', "method is 'magic'"),
        (ONE + '[[index]]\nid = "X"', "defined twice"),
        (ONE + "[[index.amendment]]\nleverage = 3", "from is 'missing'"),
        (
            ONE + "[[index.amendment]]\nfrom = 2020-01-02\nbase_level = 3",
            "from 2020-01-02: base_level cannot be amended",
        ),
        (ONE + "[[index.amendment]]\nfrom = 2020-01-02\nleverage = 0", "from 2020-01-02: leverage is 0"),
        (FAMILY + "[[index]]\nname = 'x'", "index 1: id is missing"),
        (FAMILY + '[index]\nid = "X"', "double brackets"),
        ("version = 2\n" + ONE, "version is 2"),
        ("leverage = 2\n" + ONE, "unknown key leverage"),
        (ONE + "leverage = ", "Invalid value"),
    ],
)
def test_a_mistake_names_file_and_key(text, cause):
    with pytest.raises(InputError) as raised:
        parse_definitions(text, "mine.toml")
    assert str(raised.value).startswith("mine.toml: ")
    assert cause in str(raised.value)


def test_the_built_in_indices():
    by_id = {definition.id: definition for definition in built_in()}
    assert len(by_id) == 18 + 2 + 4 + 3 + 1
    short = by_id[".SOYMF12S"]
    assert [short.on(date(2019, 1, day)).spread_cost_pct for day in (25, 28)] == [Decimal("0.5"), Decimal("-0.5")]
    assert [short.on(day).rate for day in (date(2023, 6, 30), date(2023, 7, 3))] == ["USDONFSR=", "SOFR"]
    assert by_id[".SOIONQL3"].terms.isin == "DE000SL0L5G6"


def test_a_table_reads_back_as_the_same_definition():
    for definition in built_in():
        (again,) = from_tables({"index": [orjson.loads(orjson.dumps(definition.table()))]}, "")
        assert (again.terms, again.amendments) == (definition.terms, definition.amendments)


def test_own_definitions_replace_built_in_ones_but_not_each_other():
    own = parse_definitions(ONE.replace('"X"', '".SOYMF2L"'), "a.toml")
    assert [d.terms.underlying for d in combine([*own, *own], [".SOYMF2?"])] == ["F", "YM"]
    with pytest.raises(InputError, match=r"b\.toml: index \.SOYMF2L is defined otherwise in a\.toml"):
        combine([*own, *parse_definitions(ONE.replace('"X"', '".SOYMF2L"') + "leverage = 3", "b.toml")])
    with pytest.raises(InputError, match=r"no index matches 'SOYMF2L' \(did you mean \.SOYMF2L\?\)"):
        combine([], ["SOYMF2L"])
