"""Takes each field export that needs a profile from a bare drop to its verdicts, by answering on the page.

An export's own profile stands for what the person knows of the source. It is never dropped, and nor is its mapping.
"""

import tomllib
from fnmatch import fnmatch

import pytest

from asmon.ingest.v1 import ingest_pb2, profiles_pb2
from asmon_cli._runs import runs
from asmon_kit.party.client import new_id
from services.ingest.tests.test_corrections import withdraw
from tests.support.browsing import browser
from tests.support.commands import ROOT, csv_rows
from tests.support.dropping import answer, drop, open_files_page, press

PROFILES = sorted((ROOT.parent / "shared" / "field").rglob("asmon-source.toml"))
FROM_THE_MO = ("certification", "mode", "schedules")
QUESTIONS = {
    "time_zone": "Zone of times with no offset",
    "date_order": "Order in a date such as 01/02",
    "clock_offset_s": "Seconds to add to every time",
    "scale": "Unit of power",
    "hold_s": "Seconds that a value stands",
    "wide": "Columns named after resources hold",
}


@pytest.fixture(scope="module")
def tabs(world):
    world.move_to("2025-01-01")
    with browser() as context:
        opened = {party: context.new_page() for party in ("MO", "SO")}
        for party, tab in opened.items():
            tab.goto(world.link(party))
        yield opened


def tell(tab, file, known):
    """Answer in the order in which the page comes to ask."""
    if column := known.pop("quality_column", None):
        answer(tab, file.name, f"The column {column} is", "QUALITY")
    for row in csv_rows(file.with_name(known.pop("mapping"))) if "mapping" in known else ():
        if row["RESOURCE_NAME"]:
            answer(tab, file.name, f"The resource or grid of {row['TAG']}", row["RESOURCE_NAME"])
            answer(tab, file.name, f"What {row['TAG']} holds", row["DATASET"].lower())
    for code in known.pop("good_quality", ()):
        answer(tab, file.name, f"{code} is good")
    for word, state in known.pop("states", {}).items():
        # A word that this file does not have is not asked about.
        if tab.get_by_label(f"{word} means", exact=True).count():
            answer(tab, file.name, f"{word} means", state)
    for key, value in known.items():
        answer(tab, file.name, QUESTIONS[key], str(value))


@pytest.fixture
def emptied(world):
    """The exports share their plants and days, so each is withdrawn before the next."""
    yield
    for party in ("MO", "SO"):
        client = world.party(party)
        for each in client.submissions.ListSubmissions(
            ingest_pb2.ListSubmissionsRequest(newest_first=True)
        ).submissions:
            if each.party == party and each.parts and not each.withdrawn_in_revision:
                withdraw(world, each.revision, party)
        for each in client.profiles.ListProfiles(profiles_pb2.ListProfilesRequest()).saved_profiles:
            client.profiles.DeleteProfile(profiles_pb2.DeleteProfileRequest(request_id=new_id(), name=each.name))


@pytest.mark.usefixtures("emptied")
@pytest.mark.parametrize("profile", PROFILES, ids=lambda path: path.parents[1].name)
def test_from_a_bare_drop_to_the_expected_verdicts(world, tabs, profile, tmp_path):
    tables = tomllib.loads(profile.read_text())["files"]
    companions = {profile.name, *(table.get("mapping") for table in tables)}
    files = sorted(path for path in profile.parent.iterdir() if path.name not in companions)
    for party, tab in tabs.items():
        own = [file for file in files if (file.stem in FROM_THE_MO) == (party == "MO")]
        open_files_page(tab)
        drop(tab, own)
        for file in own:
            matching = (table for table in tables if fnmatch(file.name, table["match"]))
            tell(tab, file, {key: value for table in matching for key, value in table.items() if key != "match"})
        press(tab, "Submit", f"Stored {len(own)} files")

    eco = world.party("OPERATORS")
    runs.write_verdicts(eco, runs.await_run(eco, runs.create_run(eco, "")), tmp_path)
    columns = "RESOURCE_NAME", "TIME_INTERVAL", "RESERVE_TYPE", "VERDICT", "CLAUSES"
    found, expected = (
        sorted([row[column] for column in columns] for row in csv_rows(path))
        for path in (tmp_path / "verdicts.csv", profile.parents[1] / "expected.csv")
    )
    assert found == expected
