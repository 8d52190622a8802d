"""Builds pieces of advice, each with its clause."""

from collections.abc import Iterator, Mapping

from asmon.compliance.v1 import advisory_pb2 as pb
from asmon_compliance._advisory.market_day import MarketDay
from asmon_kit.data.series import Floats
from asmon_kit.market.time import INTERVAL_MS
from asmon_kit.messages.wire import DATASET, timestamp

_CLAUSES = {
    "OFF_FREQUENCY": "DP 11.4.4",
    "AGC_LIMITS": "DP Appendix G",
    "MERIT_ORDER": "DP 10.6.2",
    "OFFER_CAPACITY": "ASMM 3.1.1",
    "SUBMISSION_TIME": "DP 7.6.4, 8.3.3",
    "NETWORK_MODEL": "MNM 4.5",
    "REQUIREMENT": "DP 15.4",
    "RAMP_RATE": "DP 11.4.2",
    "FOLLOWING_SCHEDULE": "DP 11.1.3",
}


def advice(check: str, subject: str, start_ms: int, end_ms: int, detail: str, missing: str = "") -> pb.Advice:
    return pb.Advice(
        check=pb.Advice.Check.Value(f"CHECK_{check}"),
        subject=subject,
        start_time=timestamp(start_ms),
        end_time=timestamp(end_ms),
        clause=_CLAUSES[check],
        detail=detail,
        missing_dataset=DATASET.number(missing),
    )


def not_checked(market: MarketDay, check: str, subject: str, why: str, missing: str = "") -> pb.Advice:
    return advice(check, subject, market.start_ms, market.end_ms, f"Not checked: {why}.", missing)


def in_runs(
    market: MarketDay, check: str, name: str, found: Mapping[int, tuple[str, str, str]], sizes: Floats | None = None
) -> Iterator[pb.Advice]:
    """Fold each interval's kind, detail and missing dataset into one piece of advice for each run of a kind.

    A run takes the detail of its first interval or, with `sizes`, that of its worst.
    """
    runs: list[list[int]] = []
    previous = None
    for interval, (kind, _, _) in sorted(found.items()):
        if previous != (interval - 1, kind):
            runs.append([])
        runs[-1].append(interval)
        previous = interval, kind
    for run in runs:
        _, detail, missing = found[run[0] if sizes is None else run[sizes[run].argmax()]]
        start_ms, end_ms = (market.start_ms + place * INTERVAL_MS for place in (run[0], run[-1] + 1))
        yield advice(check, name, start_ms, end_ms, detail, missing)
