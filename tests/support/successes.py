"""Notes each command, console route and RPC that a test takes to success.

After all suites have run, `python -m tests.support.successes` fails if any has never succeeded.
"""

import json
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[2] / ".pytest_cache" / "successes"


def _note(names):
    FOLDER.mkdir(parents=True, exist_ok=True)
    with (FOLDER / f"{os.getpid()}.txt").open("a") as noted:
        noted.writelines(f"{name}\n" for name in names)


def note_command(arguments):
    """Call it with the arguments of an `asmon` that has ended with 0."""
    words = list(map(str, arguments))
    if "--help" not in words:
        _note(f"asmon {' '.join(words[:length])}" for length in (1, 2))


def succeeded_in(log_lines):
    for entry in (json.loads(line) for line in log_lines if line.startswith("{") and line.endswith("}")):
        # A watch never ends, so its caller cancels it.
        if "method" in entry and entry["code"] == ("CANCELLED" if "/Watch" in entry["method"] else "OK"):
            yield entry["method"]
        if "page" in entry and entry["code"] < 400:
            yield entry["page"]


def note_calls(log_lines):
    """Call it with what this checkout's services and console have logged."""
    _note(set(succeeded_in(log_lines)))


def _commands(command, words=("asmon",)):
    if not hasattr(command, "commands"):
        return {" ".join(words)}
    return {each for name, own in command.commands.items() for each in _commands(own, (*words, name))}


def _routes():
    from asmon_cli._local_stack.stack import StackFolder
    from asmon_console._app import create_app
    from asmon_console._visits.observing import UNWATCHED
    from asmon_console.settings import ConsoleSettings

    with tempfile.TemporaryDirectory() as folder:
        settings = ConsoleSettings(
            public_url="http://127.0.0.1:1",
            cookie_secret="s" * 32,
            links_dir=folder,
            tls_dir=StackFolder(Path(folder)).certificate("ECO"),
        )
        rules = list(create_app(settings).url_map.iter_rules())
    logged = (rule for rule in rules if rule.endpoint not in UNWATCHED)
    return {f"{method} {rule.rule}" for rule in logged for method in rule.methods - {"HEAD", "OPTIONS"}}


@cache
def offered():
    import typer

    from asmon_cli.main import app
    from asmon_kit.security.access import ACCESS

    return _commands(typer.main.get_command(app)) | _routes() | {each for each in ACCESS if each.startswith("/asmon.")}


def never_succeeded(folder=FOLDER):
    return sorted(offered() - {name for path in folder.glob("*.txt") for name in path.read_text().splitlines()})


if __name__ == "__main__":
    if missing := never_succeeded():
        sys.exit("\n".join(["No test takes these to success:", *missing]))
    print(f"All {len(offered())} commands, routes and RPCs have succeeded in a test.")
