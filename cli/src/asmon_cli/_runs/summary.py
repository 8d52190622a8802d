"""The few lines that end a run, and its verdicts in doubt."""

from collections.abc import Iterable

from asmon.compliance.v1 import assessment_pb2
from asmon_cli._output import terminal
from asmon_cli._report.builder import OUTCOMES, Report
from asmon_kit.market.money import grouped, php
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import DATASET, ROLE

_LISTED = 10
UNKNOWN_WORDING_COLUMNS = "wording", "category", "row_count", "resource_count", "first_time"


def list_doubted(found: Iterable[assessment_pb2.DoubtedVerdict]) -> None:
    key = (f"verdict.key.{name}" for name in ("resource_name", "reserve_type", "interval_end_time"))
    doubts = "verdict.doubts.code", "verdict.doubts.reason"
    terminal.messages(
        found, *key, "verdict.outcome", "verdict.decision.outcome", "amount_php", *doubts, "verdict.standing.state"
    )


def summarise(report: Report) -> None:
    for warning in report.warnings[:_LISTED]:
        terminal.tell(f"warning: {warning}")
    if len(report.warnings) > _LISTED:
        terminal.tell(f"warning: the report lists {len(report.warnings) - _LISTED:,} more")
    counts = ", ".join(f"{report.total(outcome):,} {spoken(outcome)}" for outcome in OUTCOMES)
    terminal.say(
        f"\n{counted(sum(map(report.total, OUTCOMES)), 'verdict')} under {' and '.join(report.run.rulebooks)}: {counts}"
    )
    terminal.say(f"PHP {grouped(php(report.total('withheld')))} withheld of PHP {grouped(php(report.total('gross')))}")
    doubted, cleared = report.total("doubted"), report.total("cleared")
    if report.total("BREACH") or cleared:
        terminal.say(
            f"In doubt: {doubted:,} breach{'es' * (doubted != 1)}, for PHP {grouped(php(report.total('in_doubt')))}"
            + f"; the ECO has cleared {counted(cleared, 'other')}" * bool(cleared)
        )
    if others := report.total("other_doubts") - cleared:
        terminal.say(f"Verdicts in doubt that withhold nothing: {others:,}; see DOUBTS in verdicts.csv")
    for gap in report.run.data_gaps:
        terminal.say(
            f"The {ROLE.label(gap.owed_by)} owes {spoken(DATASET.label(gap.dataset))} "
            f"for {gap.interval_count:,} of the intervals"
        )
    for note in (*report.instruction_note(), *report.wording_note(), *report.run.notes):
        terminal.say(note)
