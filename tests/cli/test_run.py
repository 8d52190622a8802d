import signal
import subprocess

import psutil
import pypdf
import pytest

from asmon_cli._local_stack.forking import can_fork
from asmon_cli._local_stack.stack import Stack
from asmon_cli._runs import runs
from asmon_kit.party.client import Failure, wait_for
from tests.support.commands import ASMON, csv_rows, shell, write_folder
from tests.support.month import month_files

FILES = month_files("2024-09-10")


def test_run_writes_verdicts_drafts_and_a_report_in_any_zone_and_locale(tmp_path):
    texts = {name: text.replace("BETA", "=BETA") for name, text in FILES.items()}
    folder = write_folder(tmp_path / "in", texts)
    out = folder / "out"
    (out / "notices").mkdir(parents=True)
    (out / "notices/DRAFT-NOB-2024-09-0009.pdf").touch()
    done = shell(ASMON, "run", folder, "--out", out, env={"TZ": "America/St_Johns", "LC_ALL": "de_DE.UTF-8"})
    assert "16 verdicts under asmm-2024-08: 6 breach, 2 review, 0 no data, 8 compliant" in done.stdout
    rows = csv_rows(out / "verdicts.csv")
    assert rows[4] == {
        "RESOURCE_NAME": "'=BETA_2",
        "TIME_INTERVAL": "2024-09-10T01:05:00+08:00",
        "RESERVE_TYPE": "CONTINGENCY",
        "VERDICT": "COMPLIANT",
        **dict.fromkeys(("CLAUSES", "ACCURACY_PCT", "RESPONSE_TIME_S", "AGC_COMPLIANCE_PCT", "REASON", "DOUBTS"), ""),
        "AMOUNT_PHP": "500.00",
        "WITHHELD_PHP": "0.00",
    }
    assert sum(float(row["WITHHELD_PHP"]) for row in rows) == 4000
    notices = sorted((out / "notices").glob("DRAFT-NOB-*.pdf"))
    assert len(notices) == 2
    assert all(
        "DRAFT: not issued" in page.extract_text() for notice in notices for page in pypdf.PdfReader(notice).pages
    )
    assert csv_rows(notices[0].with_suffix(".csv"))[0]["RESOURCE_NAME"] == "'=BETA_1"
    assert (out / "report.html").stat().st_size > 10_000


def test_a_broken_or_unknown_file_stops_the_run_and_check_says_the_same(tmp_path):
    folder = write_folder(
        tmp_path / "in", FILES | {"notes": "hello,world\n", "mode": FILES["mode"].replace("MANUAL", "HAND")}
    )
    expected = [
        f"{folder}/mode.csv, line 3, column MODE: 'HAND' is not one of AGC, GCM, MANUAL",
        f"{folder}/notes.csv, line 1: no dataset has",
    ]
    said = shell(ASMON, "run", folder, "--out", tmp_path / "out", code=1).stderr
    assert all(line in said for line in expected)
    assert not (tmp_path / "out/verdicts.csv").exists()
    said = shell(ASMON, "check", folder, code=1).stdout
    assert all(line in said for line in [*expected, "5 of 7 files usable"])
    assert "no such file" in shell(ASMON, "run", tmp_path / "absent", "--out", tmp_path / "out", code=1).stderr
    assert "no certification is given for ALPHA_1" in shell(ASMON, "check", folder / "output.csv").stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_is_left_behind(tmp_path, number):
    command = [ASMON, "run", write_folder(tmp_path / "in", FILES), "--out", tmp_path / "out"]
    # A test run that was started in the background ignores SIGINT, and would pass that on.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env={"TMPDIR": str(tmp_path)}) as process:
        assert process.stderr.readline().startswith("Reading")
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    assert (len(children), process.returncode != 0) == (4 + can_fork(), True)

    def is_gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_for("the services to stop", lambda: all(map(is_gone, children)), 20)
    assert number == signal.SIGKILL or not list(tmp_path.glob("asmon-*"))


WITHOUT_POSIX = """
import os, signal, subprocess, sys
del signal.SIGHUP, os.fork, os.setsid, os.killpg
for name in ("fcntl", "termios", "pwd", "grp", "resource"):
    sys.modules[name] = None
"""


def test_it_runs_without_the_modules_and_signals_that_windows_lacks(tmp_path):
    """The services inherit this too. Output goes to a pipe in a Windows code page, which lacks the folder's letter."""
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    env, folder = {"PYTHONPATH": str(tmp_path), "PYTHONIOENCODING": "cp1252"}, write_folder(tmp_path / "in", FILES)
    assert shell(ASMON, "--version", env=env).stdout.startswith("asmon ")
    assert "\\u0141" in shell(ASMON, "run", folder, "--out", tmp_path / "\u0141", env=env).stdout
    assert len(csv_rows(tmp_path / "\u0141/verdicts.csv")) == 16


def test_a_second_stack_in_one_folder_is_refused(tmp_path):
    with Stack(tmp_path, services=[]), pytest.raises(Failure, match="already running"), Stack(tmp_path, services=[]):
        pass
    with Stack(tmp_path, services=[]) as again:
        assert again.folder.addresses() == again.addresses


def test_an_empty_rulebook_is_not_taken_for_the_default_one(tmp_path):
    (empty := tmp_path / "empty.toml").touch()
    with pytest.raises(Failure, match=r"empty\.toml: the file is empty"):
        runs.create_run(None, str(empty))
