"""What a billing period's money should be, worked out from the steps alone. It uses nothing of asmon.

An interval is (plant, the time that it ends). Each is scheduled for 10 MW, so it is worth 10 x price / 12.
"""

from collections import Counter
from dataclasses import dataclass, field

GRIDS = {"NORTH_1": "LUZON", "NORTH_2": "LUZON", "SOUTH_1": "VISAYAS"}
ON_MANUAL = "NORTH_2"
"""Its intervals are under review, and in breach only where the ECO decides so."""
TIMES = ("01:05", "01:10", "01:15")


@dataclass
class Case:
    provider: str
    holds: set
    """The intervals that every round since has found against its provider."""
    rulings: dict = field(default_factory=dict)
    lifted: set = field(default_factory=set)
    taken_back: set = field(default_factory=set)
    is_reported: bool = False
    fined: set | None = None
    penalty_pesos: int = 0

    @property
    def standing(self):
        return self.holds - self.lifted


class Period:
    def __init__(self):
        self.submissions = {}
        """By revision, what each says: ("status", plant, time), ("price", grid, time) and ("owner", plant)."""
        self.decisions, self.answers, self.cases = [], set(), {}
        self.consolidated = self.consolidated_lines = None
        self.withheld = {}
        """By the last statement: each interval's provider and pesos."""

    def _facts(self):
        return {fact: value for _, facts in sorted(self.submissions.items()) for fact, value in facts.items()}

    def owner_today(self, plant):
        return self._facts()["owner", plant]

    def decide(self, interval, outcome):
        """It holds while the status is the same. One that clears an answered interval holds only for that owner."""
        status, owner = self._facts()["status", *interval], self.owner_today(interval[0])
        only_for = owner if outcome == "COMPLIANT" and (owner, interval) in self.answers else None
        self.decisions.append((interval, status, only_for, outcome))

    def _outcome(self, facts, interval):
        status, owner = facts["status", *interval], facts["owner", interval[0]]
        holding = [each[3] for each in self.decisions if each[:2] == (interval, status) and each[2] in (None, owner)]
        return holding[-1] if holding else "BREACH" if status == "OFFLINE" else "COMPLIANT"

    def lines(self):
        """Today's intervals, each with its provider and pesos."""
        facts = self._facts()
        return {
            (plant, time): (facts["owner", plant], 10 * facts["price", grid, time] // 12)
            for plant, grid in GRIDS.items()
            for time in TIMES
        }

    def breaches(self):
        facts = self._facts()
        return {each: line for each, line in self.lines().items() if self._outcome(facts, each) == "BREACH"}

    def consolidate(self):
        """Cases lose what it does not find. Only a report's lift comes back, as its evidence here never differs."""
        self.consolidated, self.consolidated_lines = self.breaches(), self.lines()
        for case in self.cases.values():
            could_hold = (case.holds | case.lifted) - case.taken_back
            case.holds = {each for each in could_hold if self._owner(each) == case.provider}

    def unnotified(self):
        """Each provider's consolidated breaches that need a notice."""
        held, new = {each for case in self.cases.values() for each in case.holds}, {}
        for each in self.consolidated.keys() - held:
            new.setdefault(self._owner(each), set()).add(each)
        return new

    def _owner(self, interval):
        return self.consolidated.get(interval, [None])[0]

    def state(self):
        self.withheld = {each: self.consolidated[each] for case in self.cases.values() for each in case.standing}

    def withheld_by_provider(self):
        sums = Counter()
        for provider, pesos in self.withheld.values():
            sums[provider] += pesos
        return sums

    def report(self, case_id):
        case = self.cases[case_id]
        case.is_reported, case.lifted = True, {each for each in case.holds if case.rulings.get(each) == "LIFTED"}

    def take_lift_back(self, case, interval):
        """Until a statement has paid the lift, the breach is left as it was."""
        if self.withheld.get(interval, [None])[0] == case.provider:
            case.lifted.remove(interval)
        else:
            case.taken_back.add(interval)

    def is_true_today(self, case):
        """Whether nothing newer has cleared what stands in a case."""
        today = self.breaches()
        return all(today.get(each, [None])[0] == case.provider for each in case.standing)

    def owed_today(self):
        """What a final statement must withhold."""
        lifted = {(each, c.provider) for c in self.cases.values() for each in c.lifted - c.taken_back}
        return {each: charge for each, charge in self.breaches().items() if (each, charge[0]) not in lifted}
