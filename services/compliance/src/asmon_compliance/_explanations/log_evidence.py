"""What an explanation shows of the SO's log: the rows that were used, the orders in force, and what they excuse."""

from collections.abc import Iterator, Sequence

from asmon.common.v1 import common_pb2
from asmon.compliance.v1 import verdicts_pb2 as pb
from asmon_compliance._inputs.wordings import MEANING
from asmon_compliance._rules.arrays import minutes
from asmon_compliance._rules.log.orders import Log, Order
from asmon_compliance._rules.model import Instruction
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning.excuses import Excuse
from asmon_kit.market.standards import MEANINGS
from asmon_kit.market.time import INTERVAL_MS, stamp
from asmon_kit.messages.wire import millis, timestamp

_MOST_ROWS = 40


def add_log(explanation: pb.Explanation, log: Log, excuses: Sequence[Excuse], clause: str, rules: Rules) -> None:
    """Call it once the explanation has its calls and instructions, as their rows are quoted too."""
    end_ms = millis(explanation.verdict.key.interval_end_time)
    start_ms = end_ms - INTERVAL_MS
    excuses = [each for each in excuses if each.start_ms < end_ms and each.end_ms > start_ms]
    lately_ms = start_ms - minutes(max(rules.restart_max_min, rules.shutdown_max_min))
    orders = log.orders_between(lately_ms, end_ms + minutes(rules.manual_margin_min))

    used = {*log.bearing_on(start_ms, end_ms), *(order.row for order in orders), *(order.trouble for order in orders)}
    used |= {row for order in orders for row in log.restorations_before(order)}
    spans = [(millis(call.start_time), millis(call.end_time)) for call in explanation.calls]
    spans += [(millis(each.time), millis(each.end_time)) for each in explanation.instructions]
    in_a_span = {row for row in log.rows if any(first <= row.time <= last for first, last in spans)}
    rows = [row for row in log.every_row if row in used or row in in_a_span]
    rows = sorted(sorted(rows, key=lambda row: (row not in used, abs(row.time - start_ms)))[:_MOST_ROWS], key=_time)

    explanation.log_rows.extend(map(_row_message, rows))
    explanation.orders.extend(map(_order_message, orders))
    explanation.steps.extend(pb.Step(clause="5.2.1", text=_quoted(row)) for row in rows)
    explanation.steps.extend(
        pb.Step(clause=clause, text=text) for text in _effects(explanation, orders, excuses, rules)
    )


def _time(row: Instruction) -> int:
    return row.time


def _row_message(row: Instruction) -> pb.LogRow:
    return pb.LogRow(
        time=timestamp(row.time),
        wording=row.instruction,
        category=row.category,
        from_mw=row.from_mw,
        to_mw=row.to_mw,
        meaning=MEANING.number(row.meaning),
    )


def _order_message(order: Order) -> pb.Order:
    return pb.Order(
        start_time=timestamp(order.start_ms), end_time=timestamp(order.end_ms), ordered_mw=order.mw, stop=order.is_stop
    )


def _quoted(row: Instruction) -> str:
    return (
        f'The row of {stamp(row.time)} says "{row.instruction}", under {row.category}, from {row.from_mw:g} to '
        f"{row.to_mw:g} MW. It means {row.meaning}: the SO {MEANINGS[row.meaning]}."
    )


def _effects(
    explanation: pb.Explanation, orders: Sequence[Order], excuses: Sequence[Excuse], rules: Rules
) -> Iterator[str]:
    is_dispatchable = explanation.verdict.key.reserve_type == common_pb2.RESERVE_TYPE_DISPATCHABLE
    for order in orders:
        what = "stop" if order.is_stop else "start" if order.mw is None else f"give {order.mw:g} MW"
        text = f"An order to {what} is in force from {stamp(order.start_ms)} until {stamp(order.end_ms)}."
        if is_dispatchable:
            text += f" It excuses being online until {stamp(order.may_run_until_ms(rules))}."
        elif order.is_stop and order.trouble:
            text += " It follows a report of trouble, so it does not excuse a resource that was offline already."
        yield text
    for each in excuses:
        yield (
            f"Being {each.state} is excused from {stamp(each.start_ms)} until {stamp(each.end_ms)}, "
            f"by the order of {stamp(each.order.start_ms)}."
        )
