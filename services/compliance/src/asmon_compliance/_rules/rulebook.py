"""Rulebooks: dated parameters, read from TOML. A run stores the editions it used, so it can be repeated."""

import tomllib
from collections.abc import Iterator
from datetime import date
from functools import cache, cached_property
from importlib import resources
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from asmon_compliance._rules.parameters import Rules
from asmon_kit.errors import Invalid
from asmon_kit.market.time import BillingPeriod, long_date
from asmon_kit.messages.toml_text import read_toml

EARLIER, AMENDED, COMMENT = BUILT_IN = "asmm-1.1", "asmm-2024-08", "asmm-2024-08-comment"


class Parameter(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    value: Any
    unit: str = ""
    clause: str = ""
    effective: date | None = None
    reading: str = ""


class Rulebook(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: Annotated[str, Field(pattern=r"^[\w.-]{1,64}$")]
    title: str = ""
    extends: str = ""
    confirmed_until: date | None = None
    parameters: dict[str, Parameter] = {}

    @cached_property
    def rules(self) -> Rules:
        return Rules.model_validate({name: parameter.value for name, parameter in self.parameters.items()})

    def over(self, base: "Rulebook", day: date = date.max) -> "Rulebook":
        """Return the base with those of this rulebook's values that are in effect on a day."""
        parameters = dict(base.parameters)
        for name, parameter in self.parameters.items():
            if (parameter.effective or date.min) <= day:
                stated = parameter.model_dump(exclude_unset=True) | {"effective": parameter.effective}
                parameters[name] = parameters.get(name, parameter).model_copy(update=stated)
        until = self.confirmed_until or base.confirmed_until
        return Rulebook(
            name=self.name, title=self.title, extends=base.name, confirmed_until=until, parameters=parameters
        )


class Editions(BaseModel):
    """Which rulebook each trading day picks: the last whose first day has come."""

    editions: list[tuple[date, Rulebook]]

    def on(self, day: date) -> Rulebook:
        return next(rulebook for first_day, rulebook in reversed(self.editions) if first_day <= day)

    def names(self, first: date, last: date) -> list[str]:
        later = (rulebook for day, rulebook in self.editions if first < day <= last)
        return list(dict.fromkeys(rulebook.name for rulebook in (self.on(first), *later)))

    def notes(self, last: date) -> list[str]:
        until = self.on(last).confirmed_until
        if until is None or last <= until:
            return []
        return [
            f"The rules applied are confirmed only until {long_date(until)}. No later issue of the manual is held, "
            "so they are applied to later days too."
        ]

    def followed_by(self, later: "Editions", first_day: date) -> "Editions":
        """Return these editions before a day, and the others from that day on."""
        before = [(day, rulebook) for day, rulebook in self.editions if day < first_day]
        after = [(day, rulebook) for day, rulebook in later.editions if day > first_day]
        return Editions(editions=[*before, (first_day, later.on(first_day)), *after])

    @property
    def earliest_day(self) -> date:
        """Return the first day that these may judge in earnest: that of the dated rulebook which they extend."""
        first = self.editions[0][1]
        return _first_day_of(built_in(first.name if first.name in BUILT_IN else first.extends))

    def for_cycle(self, period: BillingPeriod) -> Rules:
        """A period's deadlines follow the values in effect on its last day."""
        return self.on(period.last_day).rules

    @property
    def cycle_rules(self) -> Rules:
        """Return the last edition's values, whenever they take effect. `for_cycle` gives those of a period."""
        return self.editions[-1][1].rules


@cache
def built_in(name: str) -> Rulebook:
    if name not in BUILT_IN:
        raise Invalid(
            "BAD_RULEBOOK", f"There is no rulebook named {name!r}. The built-in ones are {', '.join(BUILT_IN)}."
        )
    text = (resources.files(__package__) / "rulebooks" / f"{name}.toml").read_text(encoding="utf-8")
    rulebook = Rulebook.model_validate(tomllib.loads(text))
    return rulebook.over(built_in(rulebook.extends)) if rulebook.extends else rulebook


def _first_day_of(rulebook: Rulebook) -> date:
    return max(parameter.effective or date.min for parameter in rulebook.parameters.values())


def by_date() -> Editions:
    amended = built_in(AMENDED)
    return Editions(editions=[(date.min, built_in(EARLIER)), (_first_day_of(amended), amended)])


def official(text: str) -> Editions:
    """Return the editions under the operator's file. Days before those of the rulebook it extends keep their own."""
    own = from_toml(text)
    return by_date().followed_by(own, own.earliest_day)


class Change(NamedTuple):
    name: str
    first_day: date
    before: Parameter
    after: Parameter


def changes(before: Editions, after: Editions) -> Iterator[Change]:
    """Yield each parameter whose value differs, from each day on which that difference begins."""
    last_seen: dict[str, tuple[Any, Any]] = {}
    for day in sorted({day for editions in (before, after) for day, _ in editions.editions}):
        old, new = before.on(day).parameters, after.on(day).parameters
        for name, parameter in new.items():
            was = old.get(name, Parameter(value=None))
            if was.value != parameter.value and last_seen.get(name) != (was.value, parameter.value):
                yield Change(name, day, was, parameter)
            last_seen[name] = was.value, parameter.value


def by_name(name: str) -> Editions:
    return Editions(editions=[(date.min, built_in(name))])


def from_toml(text: str) -> Editions:
    """Read a rulebook from a user's file.

    It extends a built-in rulebook or, naming none, whichever the trading day picks.
    """
    try:
        content = read_toml(text.removeprefix("\ufeff"))
        if isinstance(values := content.get("parameters"), dict):
            content["parameters"] = {name: v if isinstance(v, dict) else {"value": v} for name, v in values.items()}
        own = Rulebook.model_validate(content)
        if own.name in BUILT_IN:
            raise Invalid("BAD_RULEBOOK", f"name: {own.name} is a built-in rulebook's; give yours another.")
        base = by_name(own.extends) if own.extends else by_date()
        days = {day for day, _ in base.editions} | {p.effective for p in own.parameters.values() if p.effective}
        editions = Editions(editions=[(day, own.over(base.on(day), day)) for day in sorted(days)])
        for _, rulebook in editions.editions:
            _ = rulebook.rules
    except tomllib.TOMLDecodeError as error:
        raise Invalid("BAD_RULEBOOK", f"This is not TOML: {error}.") from None
    except ValidationError as error:
        causes = [_cause(text, item["loc"], item["type"], item["msg"]) for item in error.errors()]
        raise Invalid("BAD_RULEBOOK", ": ".join(causes[0]), causes) from None
    return editions


def from_json(text: str) -> Editions:
    """Read editions in full, as a run stores them and an evidence bundle holds them. They gain no later parameter."""
    try:
        editions = Editions.model_validate_json(text)
        for _, rulebook in editions.editions:
            _ = rulebook.rules
    except ValidationError as error:
        causes = [(".".join(map(str, item["loc"])) or "the file", item["msg"]) for item in error.errors()]
        raise Invalid("BAD_RULEBOOK", ": ".join(causes[0]), causes) from None
    days = [day for day, _ in editions.editions]
    if days[:1] != [date.min] or days != sorted(days):
        raise Invalid("BAD_RULEBOOK", f"editions: they must be in the order of their days, from {date.min}.")
    return editions


def _cause(text: str, location: tuple[int | str, ...], kind: str, message: str) -> tuple[str, str]:
    name = str(location[1] if location[0] == "parameters" and len(location) > 1 else location[0])
    lines = (n for n, line in enumerate(text.splitlines(), 1) if name in line.partition("#")[0].partition("=")[0])
    line = next(lines, None)
    return (
        f"line {line}, {name}" if line else name,
        "there is no such setting" if kind == "extra_forbidden" else message,
    )
