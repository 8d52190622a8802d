"""Pesos, held as whole centavos. No amount is ever a float."""

import re
from decimal import Decimal
from fractions import Fraction

from asmon_kit.errors import bad_field


def to_centavos(pesos: Decimal | Fraction) -> int:
    """Rounds half up, away from zero.

    >>> to_centavos(Decimal("5.005")), to_centavos(Fraction(-1, 200))
    (501, -1)
    """
    exact = Fraction(pesos) * 100
    return int(abs(exact) + Fraction(1, 2)) * (-1 if exact < 0 else 1)


def php(centavos: int) -> str:
    """An amount as the contracts and CSV files give it.

    >>> php(-120050)
    '-1200.50'
    """
    return f"{'-' * (centavos < 0)}{abs(centavos) // 100}.{abs(centavos) % 100:02}"


def grouped(amount_php: str) -> str:
    """An amount for people to read."""
    return f"{Decimal(amount_php):,}" if amount_php else ""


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
    """A decimal without trailing zeros or an exponent."""
    return f"{number.normalize():f}"
