"""How the rows of a Dispatch Instruction Report become calls."""

import pytest

from asmon_compliance._rules.arrays import Spans
from asmon_compliance._rules.dispatchable.calls import build_calls
from asmon_compliance._rules.log.orders import last_quiet_moment
from services.compliance.tests.rules.days import TROUBLE, at, row, rules

DAY_S = 86_400


def calls(*rows, online=()):
    return list(build_calls(rows, Spans.of(*((at(a), at(b)) for a, b in online)), Spans.of(), rules()))


def test_any_mw_opens_a_call_and_the_same_mw_again_is_only_a_report():
    (call,) = calls(row(0, 0, 0.5), row(60, 0.5, 0.5), row(120, 0.5, 2), row(180, 2, 0))
    assert (call.targets, call.end_ms) == ([(at(0), 0.5), (at(120), 2)], at(180))


@pytest.mark.parametrize(("second", "is_closed"), [(DAY_S, True), (DAY_S + 1, False)])
def test_a_row_can_close_a_call_for_24_hours(second, is_closed):
    (call,) = calls(row(0, 0, 8), row(second, 8, 0, TROUBLE))
    assert (call.end_ms, call.trouble) == (at(DAY_S), is_closed)


@pytest.mark.parametrize(
    ("from_mw", "online", "is_trouble"),
    [
        (0.5, [], True),
        (0, [], False),
        (0, [("00:10", "01:30:01")], True),
        (0, [("00:10", "01:30")], False),
        (0, [("02:00:01", "03:00")], False),
    ],
)
def test_late_trouble_belongs_to_a_call_if_the_plant_had_load_or_was_lately_online(from_mw, online, is_trouble):
    (call,) = calls(row(0, 0, 8), row("02:00", from_mw, 0, TROUBLE), online=online)
    assert call.trouble == is_trouble


def test_a_quiet_day_is_more_than_24_hours_with_no_row():
    opened, long_ago = [row(0, 0, 8)], at(-9 * DAY_S)
    assert last_quiet_moment(opened, long_ago, at(DAY_S)) == at(0)
    assert last_quiet_moment(opened, long_ago, at(DAY_S + 1)) == at(DAY_S + 1)
    assert last_quiet_moment([], at(0), at(DAY_S)) is None
    assert last_quiet_moment([], at(0), at(DAY_S + 1)) == at(DAY_S + 1)
