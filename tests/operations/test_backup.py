"""The backup and restore of docs/operations.md, with work pending."""

from asmon_kit.party.client import SERVICES
from tests.support.commands import shell
from tests.support.month import Month
from tests.support.world import World, new_databases


def test_a_restored_backup_finishes_the_cycle(tmp_path_factory):
    dumps = tmp_path_factory.mktemp("dumps")
    with new_databases(SERVICES) as urls, World(tmp_path_factory.mktemp("old"), urls=urls) as world:
        month = Month(world).consolidated()
        flags, verdicts = month.documents("BREACH_FLAG", count=2), month.verdicts()
        world.kill("notices")
        month.await_turn("PRELIMINARY")
        month.issue_now("PRELIMINARY")
        for service in list(world.processes):
            world.kill(service)
        for service in SERVICES:
            shell("pg_dump", "--format=custom", f"--file={dumps / service}.dump", urls[service])

    with new_databases(SERVICES) as urls:
        for service in SERVICES:
            shell(
                "pg_restore",
                "--no-owner",
                "--single-transaction",
                f"--dbname={urls[service]}",
                f"{dumps / service}.dump",
            )
        world = World(tmp_path_factory.mktemp("new"), urls=urls)
        # The pending notices are served as soon as the services start, and their 10 days run from then.
        world.move_to(f"{month.period.plus(2)}-01T09:00")
        with world:
            restored = Month(world, month.name)
            now = restored.verdicts(month.run)
            for verdict in [*verdicts, *now]:
                verdict.ClearField("standing")  # The statement has moved it on.
            assert (restored.documents("BREACH_FLAG"), now) == (flags, verdicts)
            assert len(restored.documents("NOTICE_OF_BREACH", count=2)) == 2
            for provider in ("ALPHA", "BETA"):
                restored.accept(provider)
                restored.report(provider)
            assert restored.issue("FINAL").amounts.withheld_php == "4000.00"
            assert restored.correct_status("BETA_1", "01:15", "ONLINE") == 7
