import shutil
from pathlib import Path

from tests.support.commands import ROOT, shell

RELEASES = dict(map(str.split, Path(__file__).with_name("releases.txt").read_text().splitlines()))
"""Each version's commit, the oldest first."""


def unpack_source(version, folder):
    """Write out a release's packages, and return the folders that hold them."""
    folder.mkdir(exist_ok=True)
    parts = "cli", "libs", "services", *["console"] * (version != "1.0.0")
    shell("git", "archive", f"--output={folder}/files.tar", RELEASES[version], *parts, cwd=ROOT)
    shutil.unpack_archive(folder / "files.tar", folder)
    return sorted(folder.glob("**/src"))


def is_the_checkouts(commit):
    """Whether the services, their libraries and the command line are as they were in a commit."""
    return not shell("git", "diff", "--name-only", commit, "--", "cli", "libs", "services", cwd=ROOT).stdout
