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


def at_a_terminal(world, answer, *words, party="SO"):
    """Return the exit code, and all that the terminal showed."""
    import pty

    ours, theirs = pty.openpty()
    command = [ASMON, *map(str, words), "--as", party, "--data", str(world.folder.path)]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        os.write(ours, f"{answer}\n".encode())
        shown = b""
        try:
            while piece := os.read(ours, 4096):
                shown += piece
        except OSError:
            os.close(ours)
    return process.returncode, " ".join(shown.decode().split())
