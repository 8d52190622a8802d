import csv
import os
import subprocess
import sys
from pathlib import Path

from tests.support.successes import note_command

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
ASMON = str(BIN / "asmon")


def shell(*command, code=0, env=None, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=os.environ | (env or {}), timeout=600, **options
    )
    assert done.returncode == code, done.stdout[-2000:] + done.stderr[-2000:]
    assert "Traceback" not in done.stderr
    if command[0] == ASMON and code == 0:
        note_command(command[1:])
    return done


def write_folder(folder, texts):
    folder.mkdir()
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def csv_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
