"""Records two periods with decisions, as release 1.0.0 left them. Run it with that release's code on the path.

September 2024 is consolidated, and October is still open. In both, the ECO has cleared the breach of ALPHA_2, which
the SO disputed, and has found a breach in the review of BETA_2.
"""

from pathlib import Path

from tests.compat.record import record
from tests.support.faulty_month import FaultyMonth

CONSOLIDATED, OPEN = "2024-09", "2024-10"
ARCHIVE = Path(__file__).with_name("decisions-1.0.0.zip")


def play(world):
    for period in (CONSOLIDATED, OPEN):
        month = FaultyMonth(world, period).load()
        month.assess()
        month.decide(month.pick("BETA_2", "01:15"), "BREACH")
        month.furnish()
        month.feedback(False, selection=month.pick("ALPHA_2", "01:05"), comment="It was told to hold")
        month.decide(month.pick("ALPHA_2", "01:05"))
        if period == CONSOLIDATED:
            month.consolidate()
            month.await_turn("PRELIMINARY")


if __name__ == "__main__":
    record(play, ARCHIVE)
