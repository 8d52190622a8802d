"""What a run takes from its rulebooks beside the values of a day."""

from datetime import date

from asmon_compliance._rules import rulebook
from asmon_compliance._rules.rulebook import AMENDED, EARLIER


def test_a_run_names_each_rulebook_that_governs_one_of_its_days():
    def names(first, last):
        return rulebook.by_date().names(date(2024, 8, first), date(2024, 8, last))

    assert (names(26, 29), names(29, 30), names(30, 31)) == ([EARLIER], [EARLIER, AMENDED], [AMENDED])


def test_the_cycle_follows_the_latest_edition():
    own = 'name = "mine"\n[parameters]\nrequest_due_days = { value = 12, effective = 2025-01-01 }'
    assert rulebook.from_toml(own).cycle_rules.request_due_days == 12
    assert rulebook.by_date().cycle_rules == rulebook.built_in(AMENDED).rules


def test_a_file_that_extends_a_rulebook_takes_its_values_clauses_and_caveat_on_every_day():
    editions = rulebook.from_toml(f'\ufeffname = "mine"\nextends = "{AMENDED}"\n[parameters]\nband_pct = 2')
    early = editions.on(date(2024, 1, 1))
    assert (early.extends, early.rules.averaging, early.rules.band_pct) == (AMENDED, "hour", 2)
    assert early.parameters["band_pct"].clause == rulebook.built_in(AMENDED).parameters["band_pct"].clause
    assert "28 February 2025" in editions.notes(date(2025, 3, 1))[0]
