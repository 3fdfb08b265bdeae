"""The engine of a `euro-premia` family."""

from engines.baskets.engine import BasketEngine
from engines.baskets.euro_premia.day import EuroPremiaDay
from engines.baskets.euro_premia.scores import distance_to_default


class EuroPremiaEngine(BasketEngine):
    day_type = EuroPremiaDay

    @staticmethod
    def warm_up() -> None:
        BasketEngine.warm_up()
        distance_to_default(1, 1, 1, 0)
