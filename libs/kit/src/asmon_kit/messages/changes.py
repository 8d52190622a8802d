"""Says who has changed what, where a step is refused because it was not taken on what was shown."""

import re
from collections.abc import Sequence

from asmon_kit.errors import NotNow, bad_field
from asmon_kit.market.time import stamp

_CHANGES_NAMED = 5


def by_whom(party: str, person: str, time_ms: int) -> str:
    return f"At {stamp(time_ms)[:-3]}, {f'{person} of ' * bool(person)}{party}"


def outdated(since: str, changes: Sequence[str]) -> NotNow:
    """Return the refusal. Each of `changes` is a sentence, and the latest comes last."""
    named = changes[-_CHANGES_NAMED:]
    more = f" There were {len(changes) - len(named):,} more." * (len(changes) > len(named))
    return NotNow("OUTDATED", f"This has changed since {since}. {' '.join(named)}{more} Look again.")


def number_in_a_token(text: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", text):
        raise bad_field("The token", "must be sent back as it was given")
    return int(text)
