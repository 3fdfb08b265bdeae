"""The one table from a method's name to its terms and its engine. Each is imported when it is first needed."""

from functools import cache
from pkgutil import resolve_name

from engines.method.protocol import Method
from engines.model.terms import Terms

# The package under `engines`, the class in its module `terms`, and the class in its module `engine`.
METHODS = {
    "futures-leverage": ("leverage", "FuturesTerms", "LeverageEngine"),
    "stock-leverage": ("leverage", "StockTerms", "LeverageEngine"),
    "spot-leverage": ("leverage", "SpotTerms", "LeverageEngine"),
    "corporate-leverage": ("baskets.corporate_leverage", "CorporateLeverageTerms", "CorporateLeverageEngine"),
    "euro-premia": ("baskets.euro_premia", "EuroPremiaTerms", "EuroPremiaEngine"),
    "high-yield": ("bonds", "HighYieldTerms", "BondEngine"),
}


@cache
def terms_of(method: str) -> type[Terms]:
    package, name, _ = METHODS[method]
    kind: type[Terms] = resolve_name(f"engines.{package}.terms:{name}")
    return kind


@cache
def engine_of(method: str) -> type[Method]:
    package, _, name = METHODS[method]
    kind: type[Method] = resolve_name(f"engines.{package}.engine:{name}")
    return kind
