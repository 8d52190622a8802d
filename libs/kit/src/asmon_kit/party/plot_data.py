"""An explanation as the plain data that plots.js draws."""

import json
from importlib import resources
from itertools import groupby, pairwise
from typing import Any

from asmon.compliance.v1 import verdicts_pb2
from asmon_kit.messages.wire import DATASET, Names

MAX_SHOWN = 8
"""Events or commands that one plot can zoom to, the worst first."""

_OUTCOME: "Names[int]" = Names(verdicts_pb2.Outcome)
_BASIS: "Names[int]" = Names(verdicts_pb2.Finding.Basis)


def plot_file(name: str) -> str:
    """Return the text of plots.js or plots.css."""
    return (resources.files(__package__) / name).read_text(encoding="utf-8")


def _plain(message: Any) -> dict[str, Any]:
    """Return a message with its times as Unix milliseconds.

    A field that is not there is 0, or unset where it can be.
    """
    return {
        field.name: (
            value
            if not field.message_type
            else [_plain(item) for item in value]
            if field.is_repeated
            else value.seconds * 1000 + value.nanos // 10**6
        )
        for field, value in message.ListFields()
    }


def plot_data(explanation: verdicts_pb2.Explanation, traces: dict[str, int]) -> dict[str, Any]:
    """Look-back intervals share their failure's traces, which are kept once."""
    own = {}
    named = {DATASET.label(trace.dataset): trace for trace in explanation.traces}
    named |= {f"HOUR_{DATASET.label(trace.dataset)}": trace for trace in explanation.hour_traces}
    for name, trace in (named | {"EXPECTED": explanation.expected_response}).items():
        gaps_ms = (later - earlier for earlier, later in pairwise([0, *trace.time_unix_ms]))
        steps_ms = [[step, len(list(run))] for step, run in groupby(gaps_ms)]
        own[name] = traces.setdefault(json.dumps([steps_ms, list(trace.values)]), len(traces))
    return {
        "traces": own,
        "span": [explanation.plot_start_time.ToMilliseconds(), explanation.plot_end_time.ToMilliseconds()],
        "findings": [
            [
                _OUTCOME.label(finding.outcome),
                finding.clause,
                finding.reason,
                finding.cause_time.ToMilliseconds(),
                _BASIS.label(finding.basis),
            ]
            for finding in explanation.findings
        ],
        "steps": [[step.clause, step.text] for step in explanation.steps],
        "events": [
            _plain(event) for event in sorted(explanation.events, key=lambda event: event.accuracy_pct)[:MAX_SHOWN]
        ],
        "commands": [
            _plain(command)
            for command in sorted(explanation.commands, key=lambda command: command.compliant)[:MAX_SHOWN]
        ],
        "levels": [f"{share:g}%" for share in explanation.level_shares_pct] or ["Control deadband"] * 3,
        "calls": [_plain(call) for call in explanation.calls],
        "sustained": [
            _plain(part) for part in sorted(explanation.sustained_responses, key=lambda part: part.sustained)
        ],
        "instructions": [_plain(instruction) for instruction in explanation.instructions],
        "orders": [_plain(order) for order in explanation.orders],
        "marks": [[level.level_mw, level.label] for level in explanation.levels],
        "unknown": [_plain(span) for span in explanation.unknown_setpoints],
        "impossible": [time.ToMilliseconds() for time in explanation.impossible_output_times],
        "rulebook": explanation.verdict.rulebook,
        "revisions": list(explanation.revisions),
    }
