"""Watches the rule that nothing slow is done while a service's write lock is held."""

import logging
from contextvars import ContextVar

HOLDS_WRITE_LOCK = ContextVar("holds_write_lock", default=False)
UNDER_THE_LOCK = "Slow work is done under the write lock"


def expect_no_lock(work: str) -> None:
    """The work goes on, as it is still right. The tests fail on the line that this logs."""
    if HOLDS_WRITE_LOCK.get():
        logging.getLogger(__name__).error("%s: %s", UNDER_THE_LOCK, work, stack_info=True)
