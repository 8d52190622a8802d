"""What a person says of dropped files, as the tables of a source profile. Each table is one group of questions."""

import glob
import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import tomli_w
from flask import request

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon.ingest.v1 import profiles_pb2
from asmon_console._visits import forms
from asmon_kit.data.companion_files import matches
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.wire import DATASET
from asmon_kit.party import companions
from asmon_kit.party.client import Failure

Table = dict[str, Any]

ANSWERS = "The answers"
"""What a profile that was changed on the page is called in messages."""

LEFT_OUT = "-"
"""The answer for a column or a tag that is not to be read."""

_KEY_OF_ROLE = {"TIMESTAMP": "time_column", "TAG": "tag_column", "VALUE": "value_column", "QUALITY": "quality_column"}
_TEXT_KEYS = ("time_zone", "date_order", "decimal_mark", "time_format", "wide")
_NUMBER_KEYS = {
    "clock_offset_s": "The clock's correction",
    "scale": "The unit",
    "hold_s": "The time that a value stands",
}
_DATE_IN_A_NAME = re.compile(
    r"(?:(?<![0-9])20[0-9]{2}[-_.]?[01][0-9](?:[-_.]?[0-3][0-9])?|(?<![^\W_])[0-9]{2}[-_.]?[0-9]{2}[-_.]?(?:20)?[0-9]{2})"
    r"(?:[-_ T]?[0-2][0-9][-_.]?[0-5][0-9](?:[-_.]?[0-5][0-9])?)?(?![0-9])"
)
"""With any time of day. A unit's number is no part of it, or one unit's answers would serve another's file."""


@dataclass
class Draft:
    """The profile that a drop is read with: a saved or a dropped one, or none, with the answers given since."""

    base: pb.SourceProfile
    version: int
    """That of the saved profile when the answers were begun."""
    tables: list[Table]

    @classmethod
    def of_the_form(cls, base: pb.SourceProfile | None, version: int = 0) -> "Draft":
        """Answers that were given for another profile are dropped."""
        base = base or pb.SourceProfile()
        draft = cls(base, version, companions.tables_of(base.toml))
        if forms.text("answers_for") == draft.base_key and forms.text("step") != "forget":
            if "draft" in request.form:
                draft.tables, draft.version = (
                    companions.tables_of(forms.text("draft")),
                    request.form.get("version", 0, int),
                )
            draft._take_answers()
        return draft

    @classmethod
    def of_saved(cls, saved: profiles_pb2.SavedProfile) -> "Draft":
        return cls(saved.profile, saved.version, companions.tables_of(saved.profile.toml))

    @property
    def base_key(self) -> str:
        return hashlib.sha256((self.base.saved_name or self.base.toml).encode()).hexdigest()[:16]

    @property
    def is_answered(self) -> bool:
        return self.tables != companions.tables_of(self.base.toml)

    @property
    def text(self) -> str:
        if not self.is_answered:
            return self.base.toml
        return "\n".join(_table_text(table) for table in self.tables)

    def message(self, name: str = "") -> pb.SourceProfile | None:
        """`name` is the one that the answers are to be saved under."""
        if not self.is_answered:
            return self.base if self.base.toml else None
        named = {table.get("mapping") for table in self.tables}
        files = [file for file in self.base.files if file.name in named]
        return pb.SourceProfile(toml=self.text, files=files, file_name=ANSWERS, saved_name=name or self.base.saved_name)

    def _take_answers(self) -> None:
        known = len(self.tables)
        for number in request.form.getlist("group", int):
            table = _answered(self.tables[number] if 0 <= number < known else {}, f"g{number}-")
            if 0 <= number < known:
                self.tables[number] = table
            else:
                self.tables.append(table)
        if self.is_answered:
            self.tables = [table for table in self.tables if table.keys() - {"match"}]


def _table_text(table: Table) -> str:
    """Its tags and columns stand under headings of their own, where the library would put a short table on one line."""
    plain = {key: value for key, value in table.items() if not isinstance(value, dict)}
    inner = {key: value for key, value in table.items() if key not in plain}
    return f"[[files]]\n{tomli_w.dumps(plain)}" + ("\n" + tomli_w.dumps({"files": inner})) * bool(inner)


def _pairs(prefix: str, *names: str) -> Iterator[tuple[str, ...]]:
    return zip(*([value.strip() for value in request.form.getlist(prefix + name)] for name in names), strict=False)


def _number(text: str, what: str) -> float | int | None:
    try:
        number = float(text.replace("\u2212", "-") or 0)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise Failure(f"{what} must be a number, and {text[:60]!r} is not.")
    return (int(number) if number.is_integer() else number) or None


def _answered(before: Table, prefix: str) -> Table:
    """Return a table with the answers of its group. What the form does not ask stays as it was."""
    pattern, file_name = forms.text(prefix + "match"), forms.text(prefix + "file")
    if pattern != before.get("match", "*") and not matches(pattern, [file_name]):
        raise Failure(
            f"The answers for {file_name} must be for files named like it, and {pattern[:200]!r} does not fit."
        )
    answers: Table = {"match": pattern if before.get("match") or pattern != "*" else None}
    answers |= {key: forms.text(prefix + key) for key in _TEXT_KEYS}
    answers |= {key: _number(forms.text(prefix + key), what) for key, what in _NUMBER_KEYS.items()}
    answers |= {
        "turn_sign": forms.is_ticked(prefix + "turn_sign"),
        "good_quality": request.form.getlist(prefix + "good"),
        "states": {word: state for word, state in _pairs(prefix, "word", "state") if state},
        "tags": _tags(before.get("tags", {}), prefix),
    }
    answers |= _columns({pair[0]: pair[1] for pair in _pairs(prefix, "header", "role")}, roles_in(before))
    unchanged = {key: value for key, value in before.items() if key in answers and _is_alike(value, answers[key])}
    return {key: value for key, value in (before | answers | unchanged).items() if value or key in unchanged}


def _is_alike(stated: Any, answered: Any) -> bool:
    """A profile that was written by hand may have 192 for "192", or 0 for no answer."""
    if isinstance(stated, list) and isinstance(answered, list):
        return set(map(str, stated)) == set(answered)
    return bool(stated == answered or not (stated or answered))


def roles_in(table: Table) -> dict[str, str]:
    """Return what a table says each column is, by its header."""
    roles = {header: ours or LEFT_OUT for header, ours in table.get("columns", {}).items()}
    return roles | {table[key]: role for role, key in _KEY_OF_ROLE.items() if table.get(key)}


def _columns(answered: dict[str, str], before: dict[str, str]) -> Table:
    asked = set(map(canonical_name, answered))
    roles = {header: role for header, role in before.items() if canonical_name(header) not in asked} | answered
    keys: Table = dict.fromkeys(_KEY_OF_ROLE.values(), "") | {"columns": {}}
    for header, role in roles.items():
        if role in _KEY_OF_ROLE and not keys[_KEY_OF_ROLE[role]]:
            keys[_KEY_OF_ROLE[role]] = header
        elif role:
            keys["columns"][header] = "" if role == LEFT_OUT else role
    return keys


class TagRow(NamedTuple):
    tag: str
    name: str
    dataset: str
    turn_sign: bool

    @property
    def as_shown(self) -> str:
        return f"{self.dataset} {self.turn_sign} {self.name}".strip()


def _tags(before: Table, prefix: str) -> Table:
    """Once any tag is mapped, all must be. So one changed row writes every row that has an answer."""
    turned, rows, is_changed = set(request.form.getlist(prefix + "turned")), [], False
    for tag, name, dataset, shown in _pairs(prefix, "tag", "name", "dataset", "shown"):
        if dataset not in ("", LEFT_OUT) and not name:
            raise Failure(f"Say which resource or grid the tag {tag} is of, or leave the tag out.")
        rows.append(TagRow(tag, name, dataset, tag in turned))
        is_changed |= rows[-1].as_shown != shown
    if not is_changed:
        return before
    asked = {canonical_name(row.tag) for row in rows}
    tags = {tag: meaning for tag, meaning in before.items() if canonical_name(tag) not in asked}
    for row in rows:
        if row.dataset == LEFT_OUT:
            tags[row.tag] = {"name": ""}
        elif row.name:
            tags[row.tag] = {key: value for key, value in row._asdict().items() if value and key != "tag"}
    return tags


@dataclass
class Group:
    """The questions for the sheets that one table matches."""

    number: int
    table: Table
    file_name: str
    sheets: list[pb.Sheet] = field(default_factory=list)
    items: list[pb.CheckFileResponse] = field(default_factory=list)

    @property
    def suggestions(self) -> Table:
        """Return what ingest thinks may mend the files, by key."""
        problems = (problem for item in self.items for problem in (*item.errors, *item.warnings))
        found = (companions.tables_of(f"[[files]]\n{problem.profile_lines}") for problem in problems)
        return {key: value for tables in found for table in tables for key, value in table.items()}

    def role_of(self, header: str) -> str:
        return next(
            (role for own, role in roles_in(self.table).items() if canonical_name(own) == canonical_name(header)), ""
        )

    @property
    def quality_codes(self) -> dict[str, bool]:
        seen = {each.code: each.is_good for sheet in self.sheets for each in sheet.quality_codes}
        return dict.fromkeys(map(str, self.table.get("good_quality", ())), True) | {
            code: False for code, is_good in seen.items() if not is_good
        }

    @property
    def states(self) -> dict[str, str]:
        return {word: "" for sheet in self.sheets for word in sheet.unknown_states} | dict(self.table.get("states", {}))

    def tag_rows(self, registered: Sequence[str]) -> list[TagRow]:
        """A tag that nothing explains is taken for a resource's name only where the register has that name."""
        stated = {canonical_name(tag): meaning for tag, meaning in self.table.get("tags", {}).items()}
        seen = [tag for sheet in self.sheets for tag in sheet.tags]
        rows: dict[str, TagRow] = {}
        for each in [*seen, *(pb.Sheet.Tag(tag=tag) for item in self.items for tag in item.unmapped_tags)]:
            key = canonical_name(each.tag)
            dataset = LEFT_OUT if each.is_left_out else DATASET.label(each.dataset).lower()
            name = each.name or key * (key in registered and not each.is_left_out)
            rows.setdefault(key, TagRow(each.tag, name, dataset, bool(stated.get(key, {}).get("turn_sign"))))
        return list(rows.values())


def _pattern_for(file_name: str) -> str:
    """Tomorrow's file has another date in its name. A name that is nothing but a date would then match any file.

    >>> [_pattern_for(name) for name in ("U1_20260901.csv", "G10 01-09-2026_0600.csv", "2026-09-01.csv", "PI7781.csv")]
    ['U1_*.csv', 'G10 *.csv', '2026-09-01.csv', 'PI7781.csv']
    """
    pattern = "*".join(map(glob.escape, _DATE_IN_A_NAME.split(file_name)))
    return pattern if re.search(r"[^\W\d_]", pattern.rpartition(".")[0] or pattern) else glob.escape(file_name)


def groups_of(draft: Draft, items: Sequence[pb.CheckFileResponse]) -> list[Group]:
    """Put each sheet with the last table that matches it, which has the last word, or else with a new table."""
    tables, groups = list(draft.tables), dict[int, Group]()
    for item in items:
        for sheet in item.sheets:
            fitting = [n for n, table in enumerate(tables) if matches(table.get("match", "*"), sheet.match_names)]
            if not fitting:
                fitting, tables = [len(tables)], [*tables, {"match": _pattern_for(sheet.match_names[-1])}]
            group = groups.setdefault(fitting[-1], Group(fitting[-1], tables[fitting[-1]], sheet.match_names[-1]))
            group.sheets.append(sheet)
            group.items += [] if group.items and group.items[-1] is item else [item]
    return list(groups.values())
