"""Lets a formula say what it did, when a number is to be explained."""

import re
from decimal import Decimal

from engines.baskets.arithmetic import readable
from engines.method.views import Input, Step

_NAME = re.compile(r"[A-Za-z]\w*")


class Trail:
    """Notes steps and inputs under the role that they serve. With no guideline to cite, it notes nothing."""

    def __init__(self, guideline: str = "") -> None:
        self.guideline = guideline
        self.steps: list[tuple[str, Step]] = []
        self.inputs: list[tuple[str, Input]] = []

    def __bool__(self) -> bool:
        return bool(self.guideline)

    def step(
        self, role: str, name: str, section: str, formula: str, value: Decimal, /, **given: Decimal | int
    ) -> Decimal:
        """Returns `value`, which is what `formula` gives on the `given` numbers."""
        if self:
            filled = _NAME.sub(lambda word: _spelled(given[word[0]]) if word[0] in given else word[0], formula)
            self.steps.append((role, Step(name, f"{self.guideline}, {section}", formula, filled, _cut(value))))
        return value

    def input(self, role: str, used: Input) -> None:
        if self:
            self.inputs.append((role, used))


SILENT = Trail()


def _cut(value: Decimal) -> Decimal:
    return readable(value) if int(value.as_tuple().exponent) < -6 else value


def _spelled(number: Decimal | int) -> str:
    text = f"{_cut(Decimal(number)):f}"
    return f"({text})" if number < 0 else text
