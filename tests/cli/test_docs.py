"""The docs' commands run, and what the docs name exists."""

import re
import shlex
import subprocess
from functools import cache

import pytest

from tests.support.commands import ASMON, ROOT, shell
from tests.support.successes import note_calls, note_command

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("services/*/README.md"), ROOT / "console/README.md"]
BY_OTHER_TESTS = ("asmon up", "asmon demo")


def steps(page):
    """Each `asmon` command with the number of its heading, which is its step of the cycle. The rest come last."""
    for section in re.split(r"^#+ ", page.read_text(), flags=re.M):
        step = re.match(r"([0-9]+)\. ", section)
        for block in re.findall(r"```sh\n(.*?)```", section, flags=re.S):
            for line in block.replace("\\\n", " ").splitlines():
                line = line.removeprefix(".venv/bin/")
                if line.startswith("asmon ") and not line.startswith(BY_OTHER_TESTS):
                    yield int(step[1]) if step else 99, shlex.split(line, comments=True)[1:]


@pytest.mark.extended
@pytest.mark.slow
def test_every_asmon_command_in_the_docs(demo_out, tmp_path):
    (tmp_path / "demo-out").symlink_to(demo_out)
    for page in PAGES:
        for name, text in re.findall(r"`([\w.-]+)`:\n\n```(?:toml|csv)\n(.*?)```", page.read_text(), flags=re.S):
            (tmp_path / name).write_text(text)
    with subprocess.Popen([ASMON, "up"], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as stack:
        try:
            assert any(line.startswith("Ready") for line in stack.stdout)
            note_command(["up"])
            for _, command in sorted(
                (step for page in sorted(PAGES) for step in steps(page)), key=lambda step: step[0]
            ):
                print("$ asmon", *command)
                shell(ASMON, *command, cwd=tmp_path)
        finally:
            stack.terminate()
            stack.communicate()
    assert stack.returncode == 0
    note_calls(line for log in tmp_path.glob("asmon-data/*.log") for line in log.read_text().splitlines())


def test_the_make_targets_and_links_in_the_docs_exist():
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), flags=re.M)
    targets += [f"test-{folder.name}" for folder in ROOT.glob("services/*/")]
    for page in PAGES:
        text = page.read_text()
        assert set(re.findall(r"(?:^|`)make ([a-z-]+)", text, flags=re.M)) <= set(targets), page
        assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / link).exists()] == [], page


@cache
def defined(folder, module):
    return {
        name
        for path in ROOT.glob(f"{folder}/**/{module}.py")
        if "_released" not in path.parts
        for name in re.findall(r"^\s*(?:def|class) (\w+)", path.read_text(), flags=re.M)
    }


def test_the_clause_table_names_functions_and_tests_that_exist():
    names = re.findall(r"`(\w+)\.(\w+)`", (ROOT / "docs/clauses.md").read_text())
    assert len(names) > 80
    for module, name in names:
        assert name in defined("services", module) | defined("tests", module), f"{module}.{name}"
