"""Splitting gross amounts by the tax rates of their invoice."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any


class TaxSplit:
    """Splits one amount after another, so that amounts which cancel out also cancel out for each rate."""

    def __init__(self, tax_lines: Sequence[Any] | None) -> None:
        gross: Counter[str] = Counter()
        for line in tax_lines or ():
            gross[line["rate"]] += line["net"] + line["tax"]
        self._gross = {rate: amount for rate, amount in gross.items() if amount}
        self._total = sum(self._gross.values())
        self._so_far = 0

    def split(self, amount: int) -> dict[str | None, int]:
        """Share `amount` out by rate. If the invoice states no rate, all of it is under None."""
        if not self._total:
            return {None: amount}
        if len(self._gross) == 1:
            return {next(iter(self._gross)): amount}
        before, after = self._shares(self._so_far), self._shares(self._so_far + amount)
        self._so_far += amount
        return {rate: after[rate] - before[rate] for rate in self._gross}

    def _shares(self, amount: int) -> dict[str, int]:
        shares = {rate: round(Fraction(amount * gross, self._total)) for rate, gross in self._gross.items()}
        shares[max(shares, key=lambda rate: abs(self._gross[rate]))] += amount - sum(shares.values())
        return shares
