from pathlib import Path

RELEASES = dict(map(str.split, Path(__file__).with_name("releases.txt").read_text().splitlines()))
"""Each version's commit, the oldest first."""
