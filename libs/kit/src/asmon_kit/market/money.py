"""Pesos, held as whole centavos. No amount is ever a float."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

from asmon_kit.errors import bad_field


def to_centavos(pesos: Decimal | Fraction) -> int:
    """Round half up, away from zero.

    >>> to_centavos(Decimal("5.005")), to_centavos(Fraction(-1, 200))
    (501, -1)
    """
    exact = Fraction(pesos) * 100
    return int(abs(exact) + Fraction(1, 2)) * (-1 if exact < 0 else 1)


def php(centavos: int) -> str:
    """Return an amount as the contracts and CSV files give it.

    >>> php(-120050)
    '-1200.50'
    """
    return f"{'-' * (centavos < 0)}{abs(centavos) // 100}.{abs(centavos) % 100:02}"


def grouped(amount_php: str) -> str:
    """Return an amount for people to read.

    >>> grouped("1200.50"), grouped("0.000000462963")
    ('1,200.50', '0.000000462963')
    """
    return f"{Decimal(amount_php):,f}" if amount_php else ""


def parse_decimal(text: str, field: str) -> Decimal:
    if not re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]{1,9})?", text):
        raise bad_field(field, f"must be a decimal number such as 1200.50, not {text!r}")
    return Decimal(text)


def parse_php(text: str, field: str = "amount") -> int:
    pesos = parse_decimal(text, field)
    if pesos * 100 % 1:
        raise bad_field(field, f"must be whole centavos, not {text!r}")
    return int(pesos * 100)


def plain(number: Decimal) -> str:
    """Return a decimal without trailing zeros or an exponent."""
    return f"{number.normalize():f}"


def rounded(number: Fraction, places: int = 6) -> str:
    """Return an exact quantity as it is shown."""
    return plain(Decimal(round(number * 10**places)).scaleb(-places))


def share_out(centavos: int, weights: Mapping[str, Decimal | Fraction]) -> dict[str, int]:
    """Share an amount out in proportion to weights that are not negative, and not all zero.

    They add up exactly: leftover centavos
    go to the largest remainders, and among equal ones to the first name.

    >>> share_out(100, {"A": Fraction(1), "B": Fraction(1), "C": Fraction(1)})
    {'A': 34, 'B': 33, 'C': 33}
    """
    ratios = {name: weight.as_integer_ratio() for name, weight in weights.items()}
    scale = math.lcm(*(below for _, below in ratios.values()))
    whole = {name: above * (scale // below) for name, (above, below) in ratios.items()}
    total = sum(whole.values())
    parts = {name: divmod(abs(centavos) * weight, total) for name, weight in whole.items()}
    leftover = abs(centavos) - sum(share for share, _ in parts.values())
    favoured = set(sorted(parts, key=lambda name: (-parts[name][1], name))[:leftover])
    return {name: (share + (name in favoured)) * (-1 if centavos < 0 else 1) for name, (share, _) in parts.items()}
