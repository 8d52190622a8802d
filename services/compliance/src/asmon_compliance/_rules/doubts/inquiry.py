"""What the checks for doubts are given, and what they give."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from asmon_compliance._rules.arrays import Spans, ms
from asmon_compliance._rules.behaviour.behaviour import Behaviour, Observed, has_governor
from asmon_compliance._rules.behaviour.fingerprint import Fingerprint
from asmon_compliance._rules.certification import certification_at
from asmon_compliance._rules.log.orders import Log
from asmon_compliance._rules.model import COMPLIANT, TELEMETRY_REACH_MS, Basis, Certification, Finding, ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning.spinning import Measured
from asmon_kit.data.series import Series
from asmon_kit.market.time import HOUR_MS, INTERVAL_MS
from asmon_kit.market.vocabulary import AGC, GCM

SETTLED_BY = {
    "CLOCK": "The SO must state the offset, or vouch for its clocks.",
    "FROZEN": "The plant's own recording is needed.",
    "HELD": "The SO's raw scan is needed.",
    "LIMITS": "The ECO must weigh it.",
    "NOISE": "A steadier meter is needed, or the ECO must weigh it.",
    "OWED": "That day's data must come, or its source's word that nothing changed.",
    "RAMP": "The ECO must weigh it.",
    "SCALE": "The SO must send the output in MW, which is kW scaled by 0.001.",
    "SIGN": "The SO must send the output with its sign turned, which is scaled by -1.",
    "SPARSE": "The SO must send a faster scan, or the values that held between rows stored on change.",
    "SPIKE": "The SO must mark the sample bad.",
    "STATUS": "The SO's breaker record is needed.",
    "WORDING": "The ECO must say what the wording means.",
}
ON_GOVERNOR = (Basis.EVENTS, Basis.SUSTAINED)
ON_AGC = (Basis.COMMANDS, Basis.HELD_SETPOINT)

Trial = tuple[ResourceDay, Rules]
"""Other samples or other limits, to ask what a verdict would then be."""


@dataclass(frozen=True)
class Doubt:
    code: str
    reason: str
    owed_datasets: tuple[str, ...] = ()

    @property
    def settled_by(self) -> str:
        return SETTLED_BY[self.code]


@dataclass(frozen=True)
class Question:
    """One finding in one interval."""

    interval: int
    start_ms: int
    finding: Finding

    @property
    def end_ms(self) -> int:
        return self.start_ms + INTERVAL_MS

    @property
    def hour(self) -> tuple[int, int]:
        start_ms = self.start_ms - self.start_ms % HOUR_MS
        return start_ms, start_ms + HOUR_MS


@dataclass
class Inquiry:
    """One resource, reserve type and day, once its verdicts are known."""

    as_sent: ResourceDay
    observed: Observed
    reserve_type: str
    measured: Measured
    deciding: Mapping[int, Sequence[Finding]]
    """For each interval that is not compliant, the findings that give its verdict."""
    rejudge: Callable[..., Mapping[int, Sequence[Finding]]]
    """It judges the day again with other samples and, if they are given too, under other rules."""
    _behaviours: dict[Certification | None, Behaviour] = field(default_factory=dict)
    _trials: dict[tuple[int, str], Mapping[int, Sequence[Finding]]] = field(default_factory=dict)

    @property
    def day(self) -> ResourceDay:
        return self.observed.day

    @property
    def rules(self) -> Rules:
        return self.observed.rules

    @cached_property
    def log(self) -> Log:
        return Log.of(self.day, self.rules)

    def questions(self, interval: int) -> list[Question]:
        start_ms = int(self.day.interval_starts[interval])
        return [Question(interval, start_ms, finding) for finding in self.deciding.get(interval, ())]

    def judged(self, question: Question) -> Spans:
        """Return the telemetry that a finding rests on, with the earlier samples that a move is measured from."""
        spans, rules = question.finding.judged, self.rules
        if not len(spans.start_ms):
            follow_ms = ms(rules.agc_second_deadline_s) * (question.finding.basis == Basis.COMMANDS)
            spans = Spans.of((question.start_ms, question.end_ms + follow_ms))
        return Spans(spans.start_ms - ms(rules.telemetry_gap_s), spans.end_ms)

    def certification(self, question: Question) -> Certification | None:
        return certification_at(self.day, self.reserve_type, question.start_ms, self.rules)

    def behaviour(self, question: Question) -> Behaviour | None:
        """Return the behaviour that a finding is about.

        It is None for one about neither a governor's response nor AGC.
        """
        governor = self.certification(question) if question.finding.basis in ON_GOVERNOR else None
        if not (question.finding.basis in ON_AGC or (governor and has_governor(governor))):
            return None
        return self._behaviours.setdefault(governor, Behaviour(self.observed, governor))

    def behaviour_at(self, time_ms: int) -> Behaviour | None:
        """Return the behaviour of the mode that the resource was in."""
        mode = self.day.mode.at(time_ms)
        governor = certification_at(self.day, self.reserve_type, time_ms, self.rules) if mode == GCM else None
        if not (mode == AGC or (governor and has_governor(governor))):
            return None
        return self._behaviours.setdefault(governor, Behaviour(self.observed, governor))

    def fingerprint(self, question: Question) -> Fingerprint | None:
        """Return the fingerprint of the finding's hour."""
        behaviour = self.behaviour(question)
        return behaviour.fingerprint(*question.hour) if behaviour else None

    def around(self, question: Question) -> ResourceDay:
        """Return the day with only the telemetry that the finding's hour can rest on, which is quicker to judge."""
        start_ms, end_ms = question.hour
        span, day = (start_ms - TELEMETRY_REACH_MS, end_ms + TELEMETRY_REACH_MS), self.day
        return replace(
            day,
            output=day.output.between(*span),
            frequency=day.frequency.between(*span),
            setpoint=day.setpoint.held_between(*span),
        )

    def trial(self, question: Question, name: str, set_up: Callable[[], Trial]) -> Mapping[int, Sequence[Finding]]:
        """Return the deciding findings in a trial, which is made once for each hour and name."""
        if (key := (question.hour[0], name)) not in self._trials:
            self._trials[key] = self.rejudge(*set_up())
        return self._trials[key]

    def is_cleared_by(self, question: Question, shift_s: int = 0, sign: int = 1) -> bool:
        """Tell whether the verdict would change, were output stamped later by so much, or multiplied by the sign."""

        def shifted() -> Trial:
            day = self.around(question)
            return replace(day, output=Series(day.output.time_ms + ms(shift_s), sign * day.output.values)), self.rules

        deciding = self.trial(question, f"{shift_s} s, times {sign}", shifted)
        return outcome_of(deciding, question.interval) != question.finding.outcome


def outcome_of(deciding: Mapping[int, Sequence[Finding]], interval: int) -> str:
    return deciding[interval][0].outcome if interval in deciding else COMPLIANT
