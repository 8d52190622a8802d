"""The merit order table (Dispatch Protocol 10.4), and instructions that pass over it (10.6.2)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from math import inf

from asmon_compliance._rules.arrays import TOLERANCE

_TAKER_ORDER = ("MUST_DISPATCH", "PRIORITY", "NON_SCHEDULED")


@dataclass(frozen=True)
class OfferingUnit:
    """A generator that is not on outage."""

    name: str
    offers: Sequence[tuple[Decimal, float]]
    """The price and MW of each energy block."""
    energy_mw: float
    reserve_mw: float
    """Held for raising, and so not to be dispatched."""
    dispatch_class: str = ""


@dataclass(frozen=True)
class Block:
    name: str
    from_mw: float
    to_mw: float
    price: Decimal | None
    is_dispatched: bool
    dispatch_class: str = ""


def merit_order(units: Sequence[OfferingUnit]) -> list[Block]:
    """Order the blocks from the bottom: price takers, dispatched blocks by price, and then the others by price."""

    def place(block: Block) -> tuple[bool, bool, Decimal | int, str]:
        taker_rank = (
            _TAKER_ORDER.index(block.dispatch_class) if block.dispatch_class in _TAKER_ORDER else len(_TAKER_ORDER)
        )
        return (
            not block.is_dispatched,
            block.price is not None,
            taker_rank if block.price is None else block.price,
            block.name,
        )

    return sorted(
        (block for unit in units for block in _blocks(unit) if block.to_mw - block.from_mw > TOLERANCE), key=place
    )


def _blocks(unit: OfferingUnit) -> Iterator[Block]:
    if not unit.offers:
        yield Block(unit.name, 0, unit.energy_mw, None, True, unit.dispatch_class)
    offers = sorted((price, mw) for price, mw in unit.offers if mw > 0)
    free_mw, low_mw = sum(mw for _, mw in offers) - unit.reserve_mw, 0.0
    for price, mw in offers:
        yield Block(unit.name, low_mw, min(low_mw + mw, unit.energy_mw), price, True)
        yield Block(unit.name, max(low_mw, unit.energy_mw), min(low_mw + mw, free_mw), price, False)
        low_mw += mw


def skipped_block(
    table: Sequence[Block], name: str, to_mw: float, raised_mw: Mapping[str, float]
) -> tuple[Block, Block] | None:
    """Return the dearest block that an instruction to raise calls on, and the cheapest that it passes over.

    A block that its own unit has been told to fill, by `raised_mw`, has not been passed over.
    """
    waiting = [block for block in table if not block.is_dispatched]
    called = [block for block in waiting if block.name == name and block.from_mw < to_mw - TOLERANCE]
    for block in waiting if called else ():
        if (
            block.name != name
            and raised_mw.get(block.name, 0) < block.to_mw - TOLERANCE
            and (block.price or 0) < (called[-1].price or 0)
        ):
            return called[-1], block
    return None


def spared_block(
    table: Sequence[Block], name: str, to_mw: float, lowered_mw: Mapping[str, float]
) -> tuple[Block, Block] | None:
    """Return the cheapest block that an instruction to lower cuts, and the dearest that it leaves running.

    A block that its own unit has been told to empty, by `lowered_mw`, has not been left running.
    """
    running = [block for block in table if block.is_dispatched]
    cut = [block for block in running if block.name == name and block.to_mw > to_mw + TOLERANCE]
    for block in reversed(running) if cut else ():
        is_dearer = block.price is not None and (cut[0].price is None or block.price > cut[0].price)
        if block.name != name and lowered_mw.get(block.name, inf) > block.from_mw + TOLERANCE and is_dearer:
            return cut[0], block
    return None
