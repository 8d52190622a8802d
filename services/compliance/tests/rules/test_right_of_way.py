import threading
import time

from asmon_compliance._right_of_way import RightOfWay


def test_a_worker_waits_for_a_reader_and_goes_on_when_it_is_done():
    way, has_gone_on = RightOfWay(), threading.Event()
    give_way = way.for_a_worker()
    with way.reading():
        threading.Thread(target=lambda: (give_way(), has_gone_on.set())).start()
        assert not has_gone_on.wait(0.1)
    assert has_gone_on.wait(5)


def test_a_reader_that_never_ends_only_slows_a_worker():
    way = RightOfWay()
    give_way, started = way.for_a_worker(), time.monotonic()
    with way.reading():
        for _ in range(100):
            give_way()
    assert time.monotonic() - started < 5  # Waiting in full each time would take 50 s.
