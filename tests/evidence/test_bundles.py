"""Evidence bundles, and `asmon verify` on them. The figures are weak_feed.py's."""

import hashlib
import json
import struct
import zipfile
import zlib

import pytest

from asmon.compliance.v1 import wordings_pb2
from asmon_cli._transfers.evidence import download_bundle
from asmon_kit.party.client import new_id
from tests.support.commands import ASMON, csv_rows, shell, write_folder
from tests.support.flags import flags_of
from tests.support.month import Month
from tests.support.weak_feed import WeakFeed, files_of, members_of, zipped
from tests.support.world import refused

pytestmark = pytest.mark.extended

ROWS = (
    "HYDRO_1,Increase to back up Kalayaan,{day} 00:10,30,30,Others,Due to tripping of Sual 2 at 613 MW",
    "HYDRO_1,Increase,{day} 00:20,30,30,Others,In place of HYDRO_2",
    "HYDRO_1,Increase to cover Sual 2 at 613 MW,{day} 00:22,30,30,Contingency for Ilijan,",
    "HYDRO_1,Increase Anda,{day} 00:24,30,30,Others,",
    "HYDRO_2,Decrease,{day} 00:30,30,30,Others,Penstock secret",
)


@pytest.fixture(scope="module")
def month(world):
    month = WeakFeed(world).load().log(*ROWS)
    month.assess()
    month.flag_id = flags_of(month, "ALPHA")[0].document_id
    month.early_bundle = download_bundle(world.party("ALPHA"), world.folder.path / "early", flag_id=month.flag_id)
    month.furnish()
    month.feedback()
    month.consolidate()
    month.on(2, 1).issue("PRELIMINARY")
    month.file("ALPHA")
    month.rule("ALPHA", "LIFTED", month.pick("HYDRO_1", "01:05"))
    return month


@pytest.fixture(scope="module")
def bundle(month, world):
    case_id, out = month.case("ALPHA").case_id, world.folder.path / "bundles"
    shell(ASMON, "evidence", "bundle", case_id, "--out", out, "--as", "ALPHA", "--data", world.folder.path)
    return out / f"{case_id}.zip"


def verify(world, path, code=0):
    done = shell(ASMON, "verify", path, "--authority", world.folder.authority.certificate_file, code=code)
    return " ".join((done.stdout + done.stderr).split())


def named(members, word):
    (name,) = (name for name in members if word in name)
    return name


def test_a_case_recomputes_by_the_rules_and_shows_what_was_ruled(world, bundle):
    said, members = verify(world, bundle), members_of(bundle)
    assert "12 verdicts recompute the same: by the rules alone, 12 in breach, for PHP 12,000.00" in said
    assert members["verdicts.csv"].count(b",BREACH,5.6.1,24.00,") == 12
    assert b"The meter was wrong" in members["case.csv"] and b"Weighed" in members["case.csv"]
    kinds = {name.removeprefix("documents/").partition("-")[0] for name in members if name.endswith(".pdf")}
    assert kinds >= {"FLAG", "PSS", "NOB", "RFR"}


def test_a_flag_has_its_bundle_before_anything_is_withheld(world, month):
    assert "12 in breach, for PHP 12,000.00" in verify(world, month.early_bundle)
    assert f"documents/{month.flag_id}.pdf" in members_of(month.early_bundle)


def test_it_holds_nothing_of_another_and_keeps_what_the_rules_read(bundle):
    members = members_of(bundle)
    everything = b" ".join(content for name, content in members.items() if not name.endswith((".pdf", ".p7s")))
    others = b"HYDRO_2", b"BETA", b"Kalayaan", b"Sual", b"Penstock", b"ILIJAN", b"Anda"
    assert [word for word in others if word in everything] == []
    report = members[named(members, "-dir-")].decode()
    assert report.count("HYDRO_1,Increase") == 4 and "Due to tripping of [withheld" in report and "613" not in report


def test_only_its_provider_and_the_eco_get_one(world, month, tmp_path):
    subjects = (
        {"case_id": month.case("ALPHA").case_id},
        {"flag_id": month.flag_id},
        {"plant_day": {"resource_name": "HYDRO_1", "trading_day": month.day}},
        {"provider": "ALPHA", "run_id": month.run.run_id},
    )
    for subject in subjects:
        with refused("NOT_FOUND"):
            download_bundle(world.party("BETA"), tmp_path, **subject)
        with refused("ROLE_NOT_ALLOWED"):
            download_bundle(month.so, tmp_path, **subject)
        assert list(tmp_path.iterdir()) == []
    for subject in subjects:
        manifest = json.loads(members_of(download_bundle(month.eco, tmp_path, **subject))["manifest.json"])
        assert (manifest["provider"], manifest["plant_days"]) == ("ALPHA", {"HYDRO_1": [month.day]})


def test_a_download_is_no_receipt(world, month, tmp_path):
    download_bundle(world.party("BETA"), tmp_path, case_id=month.case("BETA").case_id)
    deliveries = (each for notice in month.documents("NOTICE_OF_BREACH") for each in notice.deliveries)
    assert not any(each.HasField("download_time") for each in deliveries)


def test_a_changed_pdf_sample_verdict_and_rulebook_are_each_named(world, bundle, tmp_path):
    members = members_of(bundle)
    output, notice = named(members, "-output-"), next(name for name in members if "NOB" in name and "pdf" in name)
    members[notice] = members[notice][:900] + bytes([members[notice][900] ^ 1]) + members[notice][901:]
    members[output] = members[output].replace(b"T01:01:10+08:00,HYDRO_1,30.96", b"T01:01:10+08:00,HYDRO_1,33.96")
    members["verdicts.csv"] = members["verdicts.csv"][::-1].replace(b"00.42", b"00.52", 1)[::-1]
    members["rulebook.json"] += b" "
    members["inputs/more.csv"] = members.pop("case.csv")
    said = verify(world, zipped(tmp_path / "changed.zip", members), code=1)
    for name in (notice, output, "verdicts.csv", "rulebook.json"):
        assert f"{name} has been changed." in said
    assert "inputs/more.csv has been added" in said and "case.csv has been removed" in said
    # 3.96 MW of the 4 asked is 99%.
    assert "T01:05:00+08:00 CONTINGENCY: VERDICT is BREACH, and recomputes as COMPLIANT" in said
    assert "ACCURACY_PCT is 24.00, and recomputes as 99.00" in said


def test_a_manifest_made_to_fit_a_change_fails_on_its_signature_and_unsigned_on_its_verdicts(world, bundle, tmp_path):
    members = members_of(bundle)
    old = hashlib.sha256(members["verdicts.csv"]).hexdigest().encode()
    members["verdicts.csv"] = members["verdicts.csv"].replace(b",1000.00,1000.00,", b",1000.00,0.00,", 1)
    new = hashlib.sha256(members["verdicts.csv"]).hexdigest().encode()
    members["manifest.json"] = members["manifest.json"].replace(old, new)
    assert "manifest.json, it has been changed" in verify(world, zipped(tmp_path / "forged.zip", members), code=1)
    del members["manifest.p7s"]
    assert "it has no signature" in verify(world, zipped(tmp_path / "bare.zip", members), code=1)
    said = shell(ASMON, "verify", tmp_path / "bare.zip", "--allow-unsigned", code=1).stderr
    assert "WITHHELD_PHP is 0.00, and recomputes as 1000.00" in said


def test_an_entry_that_passes_for_a_folder_or_has_a_second_name_is_named(world, bundle, tmp_path):
    members = members_of(bundle)
    assert "x/ has been added" in verify(world, zipped(tmp_path / "folder.zip", members | {"x/": b"Forged"}), code=1)
    entry, second_name = zipfile.ZipInfo("x/"), b"\x01" + struct.pack("<I", zlib.crc32(b"x/")) + b"other.csv"
    entry.extra = struct.pack("<HH", 0x7075, len(second_name)) + second_name
    with zipfile.ZipFile(zipped(tmp_path / "renamed.zip", members), "a") as archive:
        archive.writestr(entry, "")
    assert "other.csv" in verify(world, tmp_path / "renamed.zip", code=1)


def test_it_has_the_limits_of_any_archive(world, bundle, tmp_path):
    members = members_of(bundle)
    (cut := tmp_path / "cut.zip").write_bytes(bundle.read_bytes()[:-100])
    assert "not a whole zip" in verify(world, cut, code=1)
    assert "unpacks to" in verify(world, zipped(tmp_path / "big.zip", {"a.csv": bytes(100 << 20)}), code=1)
    with zipfile.ZipFile(zipped(tmp_path / "twice.zip", members), "a") as archive, pytest.warns(UserWarning):
        archive.writestr("verdicts.csv", "Another")
    assert "verdicts.csv twice" in verify(world, tmp_path / "twice.zip", code=1)

    manifest = json.loads(members["manifest.json"])
    for change, words in (({"files": {"../out.csv": ""}}, "wrong at files"), ({"format": 99}, "a later release")):
        path = zipped(tmp_path / "odd.zip", {"manifest.json": json.dumps(manifest | change), "../out.csv": "x"})
        assert words in shell(ASMON, "verify", path, "--allow-unsigned", code=1).stderr


def test_a_case_keeps_the_data_of_its_notice_after_a_correction(world, tmp_path):
    """ALPHA_1 was offline for two intervals of PHP 1000.00, and the correction leaves one."""
    month = Month(world).notified()
    month.correct_status("ALPHA_1", "01:05", "ONLINE")
    month.assess()
    alpha, plant_day = world.party("ALPHA"), {"resource_name": "ALPHA_1", "trading_day": month.day}
    assert "2 in breach" in verify(world, download_bundle(alpha, tmp_path, case_id=month.case("ALPHA").case_id))
    assert "1 in breach, for PHP 1,000.00" in verify(world, download_bundle(alpha, tmp_path, plant_day=plant_day))


@pytest.mark.parametrize(("category", "defined_for"), [("Others", "Others"), ("-", "")])
def test_a_wording_that_the_eco_has_defined_means_the_same_when_its_words_are_withheld(
    world, tmp_path, category, defined_for
):
    """BETA_1 is offline throughout, and the SO's order to stop excuses that."""
    month = Month(world).load().log(f"BETA_1,Give way to Kalayaan,{{day}} 00:55,30,0,{category},Due to GAS_2")
    asked = {"wording": "Give way to Kalayaan", "category": defined_for, "meaning": "MEANING_STOP", "reason": "So"}
    month.eco.wordings.DefineWording(wordings_pb2.DefineWordingRequest(request_id=new_id(), **asked))
    month.assess()
    path = download_bundle(world.party("BETA"), tmp_path, provider="", run_id=month.run.run_id)
    assert "8 verdicts recompute the same: by the rules alone, 0 in breach" in verify(world, path)
    assert not any(name in each.lower() for each in members_of(path).values() for name in (b"kalayaan", b"gas_2"))


def test_old_rows_of_the_log_stay_out_while_a_report_is_owed(world, tmp_path):
    month = Month(world).load()
    month.log("BETA_1,Increase,{day} 00:55,0,17,Others,", day=f"{month.period}-01").assess()
    path = download_bundle(world.party("BETA"), tmp_path, provider="", run_id=month.run.run_id)
    assert "warning" not in verify(world, path)
    assert not any(b"Increase" in content for name, content in members_of(path).items() if "-dir-" in name)


def test_a_flag_with_no_verdict_left_says_where_to_look(world, tmp_path):
    month = Month(world).load()
    month.assess()
    assert len(flags_of(month, "BETA")) == 1
    month.correct_owner("BETA_1", "GAMMA")
    month.assess()
    with refused("OUT_OF_ORDER", "the earlier flag"):
        download_bundle(world.party("BETA"), tmp_path, flag_id=flags_of(month, "BETA")[-1].document_id)


def test_run_writes_bundles_whose_files_run_again_as_any_others(tmp_path):
    shell(ASMON, "run", write_folder(tmp_path / "in", files_of("2024-09-10")), "--out", tmp_path, "--evidence")
    alpha, beta = sorted(tmp_path.glob("evidence/*.zip"))
    assert "holds" in shell(ASMON, "verify", beta, "--authority", tmp_path / "authority.crt").stdout
    zipfile.ZipFile(alpha).extractall(own := tmp_path / "own")
    shell(ASMON, "run", own / "inputs", "--rulebook", own / "rulebook.json", "--out", own / "again")
    assert csv_rows(own / "again/verdicts.csv") == csv_rows(own / "verdicts.csv")
