"""The demo's files, and its report in a browser."""

import re
import shutil
from collections import Counter
from contextlib import contextmanager
from decimal import Decimal

import pypdf
import pytest

from tests.support.commands import ASMON, csv_rows, shell, write_folder
from tests.support.month import SCHEDULES, csv

pytestmark = pytest.mark.extended


@pytest.fixture
def out(demo_out):
    return demo_out


@contextmanager
def browser_page(path):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page(offline=True)
        trouble = []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert not trouble


def texts(out, prefix):
    return [
        " ".join(" ".join(page.extract_text() for page in pypdf.PdfReader(path).pages).split())
        for path in sorted(out.glob(f"notices/{prefix}-*.pdf"))
    ]


def printed(out, prefix, words):
    return sum(
        Decimal(re.search(rf"{words} ?PHP ([0-9,.]+[0-9])", text)[1].replace(",", "")) for text in texts(out, prefix)
    )


def test_the_ledger_adds_up_to_the_documents_and_the_tables(out):
    entries = csv_rows(out / "ledger.csv")
    assert [int(each["ENTRY_ID"]) for each in entries] == list(range(1, len(entries) + 1))
    assert all((out / f"notices/{each['DOCUMENT_ID']}.pdf").exists() for each in entries)

    def entered(*kinds, **wanted):
        own = (each for each in entries if each["KIND"] in kinds and wanted.items() <= each.items())
        return sum(Decimal(each["AMOUNT_PHP"]) for each in own)

    assert entered("RESERVE", "WITHHELD", "REPAID") == printed(out, "FSS", "payable for the period")
    assert entered("WITHHELD") == -printed(out, "NOB", "Amount not paid")
    assert entered("PENALTY") == printed(out, "NSP", "addition. Penalty") > 0
    charges = sum(Decimal(row["CHARGE_PHP"]) for row in csv_rows(out / "cost-recovery.csv"))
    assert entered("RECOVERY") == printed(out, "BILL", "Amount to pay") == charges
    assert entered("COMPENSATION", PAYER="MO") == entered("COMPENSATION", PAYEE="MO") == 55_200
    assert printed(out, "ACB", "Amount to pay") == 55_200


def test_all_six_documents_are_there_and_their_sums_agree(out):
    assert [len(texts(out, prefix)) for prefix in ("NOB", "PSS", "CMAR", "NCB", "NSP", "NRAA")] == [3, 3, 3, 3, 3, 1]
    assert all("SIMULATED" in text for text in texts(out, "*"))
    verdicts = csv_rows(out / "verdicts.csv")
    gross, withheld = (sum(Decimal(row[column]) for row in verdicts) for column in ("AMOUNT_PHP", "WITHHELD_PHP"))
    annexed = {
        prefix: [row for path in out.glob(f"notices/{prefix}-*.csv") for row in csv_rows(path)]
        for prefix in ("NOB", "CMAR", "NRAA")
    }
    lifted_keys = {(row["RESOURCE_NAME"], row["TIME_INTERVAL"]) for row in annexed["NRAA"]}
    lifted = sum(
        Decimal(row["WITHHELD_PHP"])
        for row in annexed["NOB"]
        if (row["RESOURCE_NAME"], row["TIME_INTERVAL"]) in lifted_keys
    )
    assert (
        printed(out, "NOB", "Amount not paid")
        == withheld
        == sum(Decimal(row["WITHHELD_PHP"]) for row in annexed["NOB"])
    )
    assert printed(out, "PSS", "payable for the period") == gross - withheld
    assert printed(out, "ADJ", "to the amount payable") == lifted > 0
    assert printed(out, "NCB", "remains unpaid") == printed(out, "NSP", "for which") == withheld - lifted
    assert sum(Decimal(row["WITHHELD_PHP"] or 0) for row in annexed["CMAR"]) == withheld - lifted
    assert printed(out, "FSS", "payable for the period") == gross - withheld + lifted
    assert sum("It was not admitted" in text for text in texts(out, "CMAR")) == 1


def test_only_the_faulty_plants_are_in_breach(out):
    breaches = Counter(
        (row["RESOURCE_NAME"], row["RESERVE_TYPE"])
        for row in csv_rows(out / "verdicts.csv")
        if row["VERDICT"] == "BREACH"
    )
    assert {name for name, _ in breaches} == {
        "SIM_HYDRO_2",
        "SIM_HYDRO_4",
        "SIM_GAS_1",
        "SIM_COAL_1",
        "SIM_DIESEL_1",
        "SIM_DIESEL_2",
    }
    assert len({kind for _, kind in breaches}) == 3


def test_only_the_faulty_meter_is_in_doubt_and_no_sound_governor_gets_advice(out):
    doubted = {
        (row["RESOURCE_NAME"], row["VERDICT"], row["DOUBTS"]) for row in csv_rows(out / "verdicts.csv") if row["DOUBTS"]
    }
    assert doubted == {("SIM_HYDRO_5", "COMPLIANT", "CLOCK")}
    flagged, taken_back = (text for text in texts(out, "FLAG") if "Doubt CLOCK" in text)
    assert ("taken back" in flagged, "The flag is taken back from 12" in taken_back) == (False, True)
    assert not any("SIM_HYDRO_5" in text for text in texts(out, "NOB"))
    assert "OFF_FREQUENCY" not in {row["CHECK"] for row in csv_rows(out / "dispatch-checks.csv")}


def test_the_report_filters_and_opens_each_kind_of_evidence(out):
    withheld = sum(Decimal(row["WITHHELD_PHP"]) for row in csv_rows(out / "verdicts.csv"))
    with browser_page(out / "report.html") as page:
        assert page.inner_text("#withheld") == f"PHP {withheld:,}"
        assert "The SO owes output" in page.inner_text("#missing")
        for row, in_plot, in_calculation in (
            ("SIM_HYDRO_2", ["Deadband edge", "20-second window", "output expected"], "Static gain = 120 MW"),
            ("SIM_HYDRO_4", ["Instructed 64", "Response due"], "never came"),
            ("SIM_HYDRO_5", ["output expected"], "Doubt CLOCK"),
            ("SIM_GAS_1", ["63%:", "90%:", "130%:", "63% due, 25 s", "90% due, 32 s"], "Compliance ="),
            ("minutes late", ["Sync deadline", "Delivery deadline", "Band 9.5 to 10.5"], "Deadline = call + 15 min"),
            ("later failure", ["Closed with trouble"], "Caused by"),
        ):
            page.locator("#findings tr", has_text=row).first.locator("button").click()
            assert [words for words in in_plot if words not in page.text_content("#plot")] == []
            assert in_calculation in page.inner_text("#calculation")
            if row != "later failure":
                page.click("#close")
        page.click("#cause")
        assert page.inner_text("#detail-title").startswith("Breach 5.5.2 5.5.4")
        page.click("#close")
        page.select_option("#code", "CLOCK")
        assert page.locator(".map-row:not(.axis)").all_inner_texts() == ["SIM_HYDRO_5 · Regulating"]
        page.select_option("#code", "")
        page.select_option("#outcome", "N")
        strips = page.locator(".map-row:not(.axis) svg")
        assert strips.count() == 1
        strips.locator("path.N").click()
        assert page.locator("#day option:checked").inner_text() == "2024-10-08"
        strips.locator("path.N").click(position={"x": 3, "y": 3})
        assert "Output has a gap" in page.inner_text("#calculation")


def test_names_and_remarks_stay_text_in_the_page(tmp_path):
    name, remark = "<img/src=x/onerror=alert(1)>", "</script><script>console.log('run')</script>{{style}}"
    report = "Luzon\n10Sep2024-10Sep2024\nUNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS\n"
    report += (
        f"{name},,9/10/2024 1:00,0,8,DISPATCHABLE RESERVE,\n{name},,9/10/2024 "
        f"1:02,0,0,GENERATOR PROBLEM/TROUBLE/TRIPPING,{remark}\n"
    )
    folder = write_folder(
        tmp_path / "in", {"report": report, "schedules": csv(SCHEDULES, [f"2024-09-10 01:05,CLUZ,{name},Dr,8,1200"])}
    )
    shell(ASMON, "run", folder, "--out", tmp_path / "out")
    with browser_page(tmp_path / "out/report.html") as page:
        page.click("#findings button")
        assert name.upper() in page.inner_text("#detail-title")
        assert remark in page.inner_text("#calculation")
        assert page.locator("img").count() == 0


def test_the_four_further_tables_add_up_and_are_in_the_report(out):
    costs, charged = {}, Counter()
    for row in csv_rows(out / "cost-recovery.csv"):
        costs[row["GRID"], row["SERVICE"]] = Decimal(row["SERVICE_COST_PHP"])
        charged[row["GRID"], row["SERVICE"]] += Decimal(row["CHARGE_PHP"])
    assert charged == costs
    assert len({service for _, service in costs}) == 5

    def total(name, column):
        return sum(Decimal(row[column]) for row in csv_rows(out / f"{name}.csv"))

    assert (
        total("additional-compensation", "AMOUNT_PHP") == total("compensation-recovery", "AMOUNT_PHP") == 12 * 2 * 2300
    )
    assert total("regulation-performance", "PAID_PHP") == total("regulation-performance", "WHAT_IF_REDISTRIBUTED_PHP")
    assert "OFFER_CAPACITY" in {row["CHECK"] for row in csv_rows(out / "dispatch-checks.csv")}
    with browser_page(out / "report.html") as page:
        for title in ("Cost recovery", "Additional compensation", "Dispatch checks", "Regulation performance"):
            assert title in page.text_content("body")
        for shown in ("Rate (PHP/kW-day)", "Metered (MWh)", "4,600.00", "2024-10-15 13:05"):
            assert shown in page.text_content("#sections")
