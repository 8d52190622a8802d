"""Long files take quicker ways than short ones. Each must give what the rows say."""

import random
from datetime import datetime, timedelta

import pytest

from asmon_ingest._reading.formats import text
from services.ingest.tests.files.reading import errors, read, samples, warnings
from services.ingest.tests.files.test_forms import HEADER

FORMS = [
    "{:%Y-%m-%d %H:%M:%S}",
    "{:%m/%d/%Y %H:%M:%S}",
    "{:%d/%m/%Y %H:%M:%S}",
    "{:%d.%m.%Y %H:%M:%S}",
    "{:%m/%d/%y %I:%M:%S %p}",
    "{0.month}/{0.day}/{0.year} {0:%I:%M:%S %p}",
    "{:%d-%b-%y %H:%M:%S}",
    "{:%b %d, %Y %H:%M:%S}",
]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(text, "PIECE_BYTES", 12_000)


def rows_of(seed, start="2024-09-12 11:00", count=500, step_s=113):
    """They run over noon, and over the midnight that proves the order of day and month. One in a hundred is missing."""
    chance, first = random.Random(seed), datetime.fromisoformat(start)
    times = [first + timedelta(seconds=step_s * n) for n in range(count)]
    return [
        (name, time, chance.randint(-9999, 9999) / 100)
        for name in ("G1", "G2", "G3")
        for time in times
        if chance.random() > 0.01
    ]


def written(rows, form, quote=""):
    cells = [(form.format(time), name, value) for name, time, value in rows]
    return "\n".join([HEADER, *(",".join(f"{quote}{cell}{quote}" for cell in row) for row in cells)])


def expected(rows):
    return [(name, str(time), value) for name, time, value in sorted(rows)]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("order", ["resource", "time", "none"])
def test_every_form_in_every_order(form, order):
    rows = rows_of(form + order)
    if order == "time":
        rows.sort(key=lambda row: row[1])
    elif order == "none":
        random.Random(1).shuffle(rows)
    assert samples(written(rows, form, '"' * ("," in form or order == "time"))) == expected(rows)


def test_a_day_whose_two_numbers_are_the_same_leaves_the_order_open():
    rows = sorted(rows_of(1, "2024-10-10 00:00", 1500, 200), key=lambda row: row[1])
    assert samples(written(rows, FORMS[2])) == expected(rows)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("12x", "'12x' is not a number"), ('"1,5"', "the file's decimal mark is '.'"), ("0x1A", "not a")],
)
def test_a_wrong_number_far_down_is_named_by_its_line(cell, cause):
    lines = written(rows_of(2), FORMS[0]).splitlines()
    lines[1200] = f"{lines[1200].rpartition(',')[0]},{cell}"
    (error,) = errors("\n".join(lines))
    assert "line 1201" in error
    assert cause in error


@pytest.mark.parametrize(
    ("cell", "warning"), [("inf", "infinite"), ("NaN", "1 cell holds a word"), ("", ""), (" ", "")]
)
def test_a_cell_with_no_number_far_down_is_missing(cell, warning):
    rows = rows_of(3)
    content = written([*rows[:1200], (*rows[1200][:2], cell), *rows[1201:]], FORMS[0])
    assert samples(content) == expected(rows[:1200] + rows[1201:])
    assert warning in warnings(content)


@pytest.mark.parametrize("cell", ["", "2024-09-31 00:00:00", "soon"])
def test_a_wrong_time_among_those_that_have_come_before_is_refused(cell):
    lines = written(rows_of(4), FORMS[0]).splitlines()
    lines[1200] = f"{cell},{lines[1200].partition(',')[2]}"
    assert [error.line for error in read("\n".join(lines))[1].errors] == [1201]


def test_a_wide_file_with_a_repeated_header_and_gaps():
    rows, by_time = rows_of(5, count=1500), {}
    for name, time, value in rows:
        by_time.setdefault(time, {})[name] = value
    lines = [f"{time},{','.join(str(own.get(n, '')) for n in ('G1', 'G2', 'G3'))}" for time, own in by_time.items()]
    content = "\n".join(["Time,G1,G2,G3", *lines[:1000], "Time,G1,G2,G3", "", *lines[1000:], "EOF"])
    assert samples(content, wide_dataset="OUTPUT") == expected(rows)
