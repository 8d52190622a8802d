"""Takes out of a plant's own DIR rows whatever may name another plant, and leaves what the rules read in them.

The SO writes other plants' names freely, as "Sual 2" and not as they are registered. So no list of names will do, and
only words that are known to be ordinary are kept.
"""

import re
from collections.abc import Collection

from asmon_compliance._rules.log.orders import categories_known_to
from asmon_compliance._rules.log.wordings import category_key, sense_of, words_known_to
from asmon_compliance._rules.parameters import Rules

_ORDINARY = """
a about act actual affected after already an at balancing battery before breaker by call control demand dispatchable
dispatched due during emergency engine forecast frequency fuel gas generation has high hz idle increase instruction
intervention is leak lifted limit limitation limits low lower manually market measures mw normal oil other others output
peak power preparation preservation pressure previous real reduce regulating request restriction security soc support
suspension sync system temperature test thermal time under units until variance variation voltage vre was water will
with
"""
_FIGURE = re.compile(r"(?i)[0-9]+(MW|HZ|H|KV)?")
_DIGITS_AS_LETTERS = str.maketrans("0123456789", "ABCDEFGHIJ")


class Redaction:
    """The same text always gets the same number, so rows that differed still do, and rows that were alike still are."""

    def __init__(self, rulesets: Collection[Rules], own_names: Collection[str]) -> None:
        self._rulesets, self._numbers = rulesets, dict[str, int]()
        self._plain = set(_ORDINARY.upper().split()).union(own_names, *map(words_known_to, rulesets))
        self._categories = set[str]().union(*map(categories_known_to, rulesets))
        self._hints = sorted({word.lower() for rules in rulesets for word in rules.failure_words})
        own = "|".join(map(re.escape, sorted(own_names, key=len, reverse=True)))
        self._words = re.compile(rf"(?i)\b(?:{own})\b|[^\W_]+(?:_+[^\W_]+)*")

    def _strange_words(self, text: str) -> list[re.Match[str]]:
        found = self._words.finditer(text)
        return [word for word in found if word[0].upper() not in self._plain and not _FIGURE.fullmatch(word[0])]

    def _number(self, text: str) -> int:
        return self._numbers.setdefault(text, len(self._numbers) + 1)

    def _mark(self, text: str) -> str:
        return f"withheld {self._number(text)}"

    def _hints_in(self, text: str) -> list[str]:
        return [hint for hint in self._hints if hint in text.lower()]

    def remarks(self, text: str) -> str:
        """Cut them at the first strange word, as the figures after it may be another plant's."""
        if not (strange := self._strange_words(text)):
            return text
        kept, cut = text[: strange[0].start()], text[strange[0].start() :]
        hints = [hint for hint in self._hints_in(text) if hint not in kept.lower()]
        return f"{kept}[{', '.join([self._mark(cut), *hints])}]"

    def category(self, text: str) -> str:
        """The rules pass over a category's digits, so its number is written in letters."""
        if category_key(text) in self._categories or not self._strange_words(text):
            return text
        return f"[WITHHELD {str(self._number(category_key(text))).translate(_DIGITS_AS_LETTERS)}]"

    def wording(self, text: str, category: str) -> str:
        """Take out each strange word and the figures after it, unless its meaning rests on that as a slip.

        The rules pass over a bare number, and take the mark for a strange word. One of them will read as the word did.
        """

        def as_read(wording: str) -> list[object]:
            return [self._hints_in(wording), *(sense_of(wording, category, rules) for rules in self._rulesets)]

        if not (strange := self._strange_words(text)):
            return text
        figures = [word for word in self._words.finditer(text, strange[0].end()) if _FIGURE.fullmatch(word[0])]
        for word in sorted([*strange, *figures], key=lambda each: -each.start()):
            marks = [self._mark(word[0].upper())] * (word in strange) + [str(self._number(word[0].upper()))]
            tried = (f"{text[: word.start()]}[{mark}]{text[word.end() :]}" for mark in marks)
            text = next((each for each in tried if as_read(each) == as_read(text)), text)
        return text
