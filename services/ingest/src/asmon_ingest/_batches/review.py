"""Holds a batch's items against each other and against what is stored. A check and a submission share all of it."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._batches import profile_use, sources
from asmon_ingest._batches.batch import Batch, Item
from asmon_ingest._batches.messages import problem_in
from asmon_ingest._checks import contradictions, losses
from asmon_ingest._checks.as_if_stored import AsIfStored
from asmon_ingest._checks.losses import Replaced
from asmon_ingest._checks.readings import readings_of
from asmon_ingest._checks.schedules import Schedules
from asmon_ingest._datasets.parts import Part
from asmon_ingest._reading.overlaps import clashes
from asmon_ingest._revisions import corrections, reports, saved_profiles, submissions
from asmon_ingest._revisions.reports import DIR
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._rules.timetable import due_time
from asmon_ingest.settings import IngestSettings
from asmon_kit.errors import Denied, Refusal
from asmon_kit.market.time import MAX_DAYS, SECOND_MS, day_of
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.texts import listed
from asmon_kit.messages.wire import DATASET, ROLE
from asmon_kit.party import comparison
from asmon_kit.security.identity import caller

_CONTRADICTIONS_LISTED = 5


class Hints(Enum):
    """How hard a review looks for signs that a file was misread."""

    NONE = auto()
    """For a lone submission, which may be five minutes of a feed."""
    BY_TIMES = auto()
    IN_DETAIL = auto()
    """For a person who is waiting to be told. Every block is decoded."""


class Review:
    """It works on copies of the items, so a batch can be reviewed again where the stored data has changed."""

    def __init__(self, batch: Batch, stored: Snapshot, now_ms: int, settings: IngestSettings, hints: Hints) -> None:
        self.terms, self.stored, self._now_ms, self._settings = batch.terms, stored, now_ms, settings
        self.items = [replace(item, problems=item.problems.copy()) for item in batch.items]
        self.replaced: dict[int, list[Replaced]] = defaultdict(list)
        """What each item replaces, by its place."""
        self.readings: dict[int, list[pb.Reading]] = defaultdict(list)
        """How each item was read, by its place. It is empty where no hints are wanted."""

        self._refuse_open_dates()
        profile_use.refuse_beside_a_stray_profile(self.items)
        self._refuse_what_the_caller_may_not_submit()
        self.data = AsIfStored(stored, [part for _, part in self.usable_parts()], self.terms.replaced_days)
        self.schedules, self._certified = Schedules(self.data), set(self.data.table("CERTIFICATION")["resource_name"])
        if self.may_be_stored:
            self._find_what_is_replaced()
        self._warn_of_clashes()
        self._warn_of_contradictions()
        self._warn_of_rows_that_stay()
        profile_use.warn_of_unused_tables([item for item in self.items if item.file_name])
        if hints is not Hints.NONE:
            profile_use.warn_of_saved_profiles_not_given(self.items, saved_profiles.summaries(stored.session))
            self._add_hints(in_detail=hints is Hints.IN_DETAIL)

    @property
    def usable(self) -> list[Item]:
        return [item for item in self.items if not item.problems.errors]

    @property
    def may_be_stored(self) -> bool:
        """Files that replace are stored together or not at all, or one would erase what another was to bring."""
        return len(self.usable) == len(self.items) if self.terms.replaces else bool(self.usable)

    @property
    def token(self) -> str:
        """Return the digest of all that a person should see before it is stored. It is empty where there is nothing."""
        cautions = [each for item in self.usable for each in item.problems.warnings if each.caution]
        refused = [item.file_name for item in self.items if item.problems.errors]
        if not self.may_be_stored or not (cautions or refused):
            return ""
        replaced = [sorted(each.revisions) for own in self.replaced.values() for each in own]
        said = self.terms.replaced_days, [item.sha256 for item in self.usable], cautions, refused, replaced
        return hashlib.sha256(repr(said).encode()).hexdigest()[:32]

    def usable_parts(self) -> Iterator[tuple[Item, Part]]:
        """Yield them in order. What is then warned of is said of that part's file."""
        for item in self.usable:
            for part in item.parts:
                item.problems.file_name = part.file_name
                yield item, part

    def described(self, item: Item) -> list[pb.Part]:
        return [self._described(part) for part in item.parts]

    def _described(self, part: Part) -> pb.Part:
        days, certifies = part.days, part.dataset == "CERTIFICATION"
        due_ms = due_time(part.dataset, days[0], self._settings.extra_holidays) if days else None
        return pb.Part(
            file_name=part.file_name,
            dataset=DATASET.number(part.dataset),
            source=ROLE.number(sources.source_of(part.dataset)),
            row_count=part.row_count,
            first_day=str(days[0]) if days else "",
            last_day=str(days[-1]) if days else "",
            late=due_ms is not None and self._now_ms > due_ms,
            certified_resources=sorted(part.resources) if certifies else [],
            uncertified_resources=[] if certifies else sorted(part.resources - self._certified),
        )

    def _refuse_open_dates(self) -> None:
        if proof := next(filter(None, (item.problems.day_first_proof for item in self.items)), ""):
            for item in self.items:
                item.problems.refuse_open_dates(proof)

    def _refuse_what_the_caller_may_not_submit(self) -> None:
        for item in self.usable:
            try:
                for part in item.parts:
                    sources.require_own(self.stored, part)
                    sources.require_no_others_row_changed(self.stored, part)
                    if not self.terms.reason.strip() and "SO" in caller().roles:
                        reports.require_not_final(self.stored.session, part, self._now_ms)
            except Refusal as refusal:
                item.refuse(refusal)

    def _find_what_is_replaced(self) -> None:
        """A name that several files have is put down to the first of them."""
        days, taken = self.terms.replaced_days, defaultdict[str, set[str]](set)
        for place, item in enumerate(self.items):
            for part in () if item.problems.errors else item.parts:
                item.problems.file_name = part.file_name
                if part.dataset == DIR:
                    self._note(place, losses.replaced_by_a_report(self.data, part))
                elif days and (names := part.names - taken[part.dataset]):
                    taken[part.dataset] |= names
                    self._note(
                        place, losses.replaced_by(self.data, part.dataset, names, days, self.terms.keep_from_revision)
                    )

    def _note(self, place: int, replaced: Replaced) -> None:
        item = self.items[place]
        if caller().provider and replaced.revisions - set(submissions.of_the_caller(self.stored.session)):
            cause = f"{item.label} would replace rows that another party submitted. Send only the rows that are new."
            item.refuse(Denied("WRONG_SOURCE", cause))
        elif replaced.row_count:
            self.replaced[place].append(replaced)
            # A weekly report differs from its dailies as a matter of course.
            if replaced.lost_row_count and (self.terms.replaces or replaced.empties_a_day):
                item.problems.caution("ROWS_LOST", replaced.loss_in_words)

    def _warn_of_clashes(self) -> None:
        item_of, said = {id(part): item for item, part in self.usable_parts()}, set[tuple[int, int]]()
        for earlier, later, what in clashes(self.data.parts) if len(self.usable) > 1 else ():
            if (pair := (id(earlier), id(later))) not in said and id(later) in item_of and not earlier.is_filled_in:
                said.add(pair)
                problems = item_of[id(later)].problems
                problems.file_name = later.file_name
                problems.caution(
                    "TWO_VALUES", f"it and {earlier.file_name} give two values for {what}; this file's counts"
                )

    def _warn_of_contradictions(self) -> None:
        # With nothing stored, as under `asmon check`, every meter would lack its point.
        has_no_register = (
            self.terms.is_a_check and not self.stored.revision and not self.data.new_names("METERING_POINTS")
        )
        for item, part in self.usable_parts():
            if part.dataset == "SCHEDULES" and part.days and (part.days[-1] - day_of(self._now_ms)).days > MAX_DAYS:
                item.problems.warn(
                    f"it has a schedule for {part.days[-1]}, over {MAX_DAYS} days ahead; is the year right?"
                )
            leeway_ms, factor = self._settings.clock_leeway_s * SECOND_MS, self._settings.meter_rating_factor
            found = contradictions.in_part(self.data, part, self._now_ms, leeway_ms, factor)
            found = [each for each in found if not (has_no_register and each.kind == "NO_METERING_POINT")]
            for each in found[:_CONTRADICTIONS_LISTED]:
                item.problems.warn(each.description)
            if unlisted := found[_CONTRADICTIONS_LISTED:]:
                item.problems.warn(f"{len(unlisted):,} more names contradict the register or the clock")

    def _warn_of_rows_that_stay(self) -> None:
        for item, part in self.usable_parts():
            for cause in (
                corrections.left_standing(self.stored, part, days) if (days := self.terms.replaced_days) else ()
            ):
                item.problems.warn(cause)
            if item.says_nothing_to_report and (names := self._stored_names(part)):
                cause = f"the rows of {spoken(part.dataset)} that are stored for {listed(names)} on these days stay"
                item.problems.warn(f"{cause}; to take them back, withdraw their submission")

    def _stored_names(self, part: Part) -> list[str]:
        """Return the names that the caller may see, with stored rows on a part's days that it leaves standing."""
        if part.dataset == DIR:
            tables = self.stored.tables(DIR, part.days[0], part.days[-1])
            weekly = (table.rows for table in tables if table.is_weekly and table.grid in part.names)
            return sorted({name for rows in weekly for name in rows["resource_name"]})
        spans = self.stored.spans(part.dataset, part.days)
        owners = {day: self.stored.owners(day) for day in {day for _, day, *_ in spans}} if caller().provider else {}
        return sorted({name for name, day, *_ in spans if caller().sees(owners.get(day, {}).get(name, ""))})

    def _add_hints(self, in_detail: bool) -> None:
        readings, answers = iter(readings_of([part for _, part in self.usable_parts()], in_detail)), {}
        for place, item in enumerate(self.items):
            if not item.problems.errors:
                self.readings[place] = [reading for _, reading in zip(item.parts, readings, strict=False)]
                answers[place] = pb.CheckFileResponse(parts=self.described(item), readings=self.readings[place])
        comparison.add_warnings(list(answers.values()), self.schedules.known(in_detail))
        for place, answer in answers.items():
            problems = self.items[place].problems
            problems.unmapped_tags += answer.unmapped_tags
            for warning in answer.warnings:
                problems.add_warning(problem_in(warning))


def warn_of_an_overlap(stored: Snapshot, item: Item) -> None:
    for part in item.parts:
        if overlap := stored.first_overlap(part):
            name, day, revision = overlap
            item.problems.file_name = part.file_name
            item.problems.warn(
                f"for {name} on {day}, it overlaps revision {revision}; where both have a value, this file's counts"
            )
