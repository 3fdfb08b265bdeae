"""The engine of a `corporate-leverage` family."""

from engines.baskets.corporate_leverage.day import CorporateLeverageDay
from engines.baskets.engine import BasketEngine


class CorporateLeverageEngine(BasketEngine):
    day_type = CorporateLeverageDay
