"""Gives a row's wording its meaning, from the rulebook's vocabulary and despite slips of spelling.

A wording is understood only where every word of it is accounted for. So "DO NOT RAISE LOAD" is never taken for
"RAISE LOAD": it is unknown, and the ECO says what it means.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, product
from math import prod
from typing import NamedTuple

from rapidfuzz.distance import OSA

from asmon_compliance._rules.model import Meaning
from asmon_compliance._rules.parameters import Phrases, Rules

Words = tuple[str, ...]

_MOST_WORDS = 24
_MOST_SPELLINGS = 2000
"""A wording that is longer, or that could be spelt in more ways, is past guessing."""


class Sense(NamedTuple):
    meaning: Meaning
    says_charge: bool


def category_key(text: str) -> str:
    """Return a category without the case, spaces and punctuation in which it varies."""
    return re.sub(r"[^A-Z]", "", text.upper())


def wording_key(text: str) -> str:
    """Return a wording without the case, spaces and punctuation in which it varies.

    >>> wording_key(' Advise to "cut - in" ')
    'ADVISE TO CUT IN'
    """
    return " ".join(re.findall(r"[^\W_]+", text.upper()))


def sense_of(wording: str, category: str, rules: Rules) -> Sense:
    """Return what a wording means in a category.

    >>> from asmon_compliance._rules.rulebook import AMENDED, built_in
    >>> for wording in ("ADVISE TO CUT-IN", "ADVSIE NOT TO CTU IN", "DO NOT RAISE LOAD"):
    ...     print(sense_of(wording, "MOT RAISE", built_in(AMENDED).rules).meaning)
    START
    STOP
    UNKNOWN
    """
    return _vocabulary(rules).sense_of(wording_key(wording), category_key(category))


def words_known_to(rules: Rules) -> set[str]:
    """Return every word of the vocabulary, in upper case."""
    return _vocabulary(rules).words


@lru_cache(maxsize=16)
def _vocabulary(rules: Rules) -> "_Vocabulary":
    return _Vocabulary(rules)


def _words(text: str) -> Words:
    """Unit numbers and MW are left out, as the row's columns have them."""
    return tuple(word for word in wording_key(text).split() if not re.fullmatch(r"\d+(MW)?", word))


def _places_of(phrase: Words, words: Words) -> Iterator[int]:
    return (place for place in range(len(words)) if words[place : place + len(phrase)] == phrase)


class _Vocabulary:
    def __init__(self, rules: Rules) -> None:
        fillers = [_words(text) for text in rules.wording_fillers]
        self._entries = *rules.own_wordings, *rules.wordings
        phrases = {text: _words(text) for entry in self._entries for text in entry.phrases}
        self._rules, self._fillers = rules, set[str]().union(*fillers)
        self._known = self._fillers.union(*phrases.values())
        self._other_words = {word.upper() for word in rules.wording_other_words}
        self.words = self._known | self._other_words
        self._pairs = {pair for words in (*fillers, *phrases.values()) for pair in pairwise(words)}
        """The words that are known to follow one another."""
        self._spelt: dict[str, Words] = {"".join(pair): pair for pair in sorted(self._pairs)}
        """The words that each known run of letters stands for, wherever its space has gone."""
        self._spelt |= {word: (word,) for word in self._known}
        self._phrases = {text: self._respaced(words) for text, words in phrases.items()}
        self.sense_of = lru_cache(maxsize=4096)(self._sense_of)

    def _sense_of(self, wording: str, category: str) -> Sense:
        """Return what a wording means. The likeliest readings of its misspelt words must agree."""
        words = self._respaced(_words(wording))
        is_well_spelt = self._accounts_for(words[:_MOST_WORDS])
        choices = [[(word,)] if is_well_spelt else self._spellings(word) for word in words[:_MOST_WORDS]]
        says_charge = any(all(set(each) & set(self._rules.charging_words) for each in own) for own in choices)
        if len(words) > _MOST_WORDS or prod(map(len, choices)) > _MOST_SPELLINGS:
            return Sense(Meaning.UNKNOWN, says_charge)
        readings = {self._respaced(sum(chosen, ())) for chosen in product(*choices)}
        likelihoods = {reading: self._likelihood(reading) for reading in readings}
        best = max(likelihoods.values())
        meanings = {self._meaning(reading, category) for reading in readings if likelihoods[reading] == best}
        return Sense(meanings.pop() if len(meanings) == 1 else Meaning.UNKNOWN, says_charge)

    def _respaced(self, words: Words) -> Words:
        """ON LINE is ONLINE, and CUTI N is CUT IN."""
        respaced: list[str] = []
        for word in words:
            if respaced and (letters := respaced[-1] + word) in self._spelt:
                respaced[-1:] = self._spelt[letters]
            else:
                respaced.append(word)
        return tuple(respaced)

    def _spellings(self, word: str) -> Sequence[Words]:
        """Return the known words that are fewest slips from a word, or the word itself where none is near."""
        if (word in self._known and len(word) > 1) or self._is_a_word_of_its_own(word):
            return [(word,)]
        if halves := [(word[:n], word[n:]) for n in range(2, len(word) - 1) if {word[:n], word[n:]} <= self._known]:
            return halves
        allowed = 1 + len(word) // self._rules.wording_letters_a_slip
        slips = {words: OSA.distance(word, letters, score_cutoff=allowed) for letters, words in self._spelt.items()}
        # A lone letter may be itself, or what is left of a short word.
        fewest = max(min(slips.values(), default=allowed + 1), 1)
        return [words for words, count in slips.items() if count <= fewest] if fewest <= allowed else [(word,)]

    def _is_a_word_of_its_own(self, word: str) -> bool:
        """ENABLE is no slip in UNABLE, nor UNSYNCHRONIZED in SYNCHRONIZED."""
        stems = (word.removeprefix(prefix.upper()) for prefix in self._rules.wording_reversing_prefixes)
        return word in self._other_words or any(stem != word and stem in self._known for stem in stems)

    def _likelihood(self, words: Words) -> tuple[bool, int]:
        """A reading is likelier where all of it is accounted for, and then where fewer of its neighbours are new."""
        is_said_twice = any(one == other for one, other in pairwise(words))
        new_pairs = sum(pair not in self._pairs for pair in pairwise(words))
        return self._accounts_for(words) and not is_said_twice, -new_pairs

    def _accounts_for(self, words: Words) -> bool:
        """Say whether every word is a filler, or part of a phrase."""
        in_a_phrase = {
            place + n
            for phrase in self._phrases.values()
            for place in _places_of(phrase, words)
            for n in range(len(phrase))
        }
        return all(place in in_a_phrase or word in self._fillers for place, word in enumerate(words))

    def _meaning(self, words: Words, category: str) -> Meaning:
        """The first entry that fits gives it. With a strange word beside the phrase, the category must agree."""
        entries = [entry for entry in self._entries if _serves(entry, category)]
        meaning = next((entry.meaning for entry in entries if self._matches(entry, words)), Meaning.UNKNOWN)
        by_category = next((entry.meaning for entry in entries if not entry.phrases), Meaning.UNKNOWN)
        return Meaning(meaning if self._accounts_for(words) or meaning == by_category else Meaning.UNKNOWN)

    def _matches(self, entry: Phrases, words: Words) -> bool:
        return not entry.phrases or any(list(_places_of(self._phrases[text], words)) for text in entry.phrases)


def _serves(entry: Phrases, category: str) -> bool:
    return not entry.categories or category in map(category_key, entry.categories)
