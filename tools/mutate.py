"""Mutation testing of a service's rules: makes small changes to a copy, and lists those that no test notices.

Usage: python -m tools.mutate compliance|settlement [MODULE...], such as spinning.agc or doubts.raising

mutmut changes only what stands in a function, so constants and the defaults of fields are left as they are. It also
passes over rulebook.built_in, which is cached.
"""

import argparse
import ast
import difflib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
KILLED = {1, 3, 24, -24, 36, 152, 255, -9, -11}
"""mutmut's exit codes for a test that failed, ran out of time or crashed."""

# Polars hangs in a process forked from one that has used it, so tests run in a fork server's children.
# Changing a string's case tells nothing that changing its letters does not.
SETTINGS = """
[tool.mutmut]
source_paths = ["src"]
only_mutate = {files}
also_copy = ["conftest.py", "services", "examples.json"]
pytest_add_cli_args_test_selection = ["services"]
process_isolation = "forkserver"
disable_mutation_types = ["string.lower", "string.upper"]
use_git_change_detection = false
timeout_multiplier = 2.0
timeout_constant = 15.0

[tool.pytest.ini_options]
addopts = "--import-mode=importlib --assert=plain --tb=no -p no:cacheprovider -m 'not extended'"
pythonpath = ["."]
markers = ["extended", "slow"]
"""

CONFTEST = '''
import gc
import os
import re

from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")
EVIDENCE = {"behaviour", "conduct", "doubts"}
chosen = set()


def changed_module():
    return os.environ.get("MUTANT_UNDER_TEST", "").partition("._rules.")[2].partition(".")[0]


def is_worth_running(test, module):
    """Doubts change no verdict, so they and the rules each have their own tests. A property is slow."""
    if "test_properties.py" in test:
        return f"_{module}_" in test
    if "test_docstrings.py" in test or module == "verdicts":
        return True
    return (module in EVIDENCE) == bool(re.search(r"/test_(doubt|fingerprint|signal_faults)", test))


def pytest_configure(config):
    """pytest collects a few files much faster than it does hundreds of tests by name."""
    gc.freeze()
    if module := changed_module():
        chosen.update(test for test in config.args if is_worth_running(test, module))
        config.args = sorted({test.partition("::")[0] for test in chosen or config.args})


def pytest_collection_modifyitems(items):
    """The changed module's own tests come first, and those with drawn examples last."""
    if module := changed_module():
        items[:] = [item for item in items if item.nodeid in chosen]
        items.sort(key=lambda item: (hasattr(item.obj, "hypothesis"), module not in item.path.name))
'''

# pytest would run a docstring's examples once for every mutant of its function.
DOCTESTS = """
import doctest
import importlib
import json
from pathlib import Path

import pytest

EXAMPLES = json.loads(Path("examples.json").read_text())
MODULES = {name: importlib.import_module(name.partition(":")[0]) for name in EXAMPLES}


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples(name):
    test = doctest.DocTestParser().get_doctest(EXAMPLES[name], dict(vars(MODULES[name])), name, None, 0)
    assert not doctest.DocTestRunner().run(test).failed
"""


def dotted(path: Path) -> str:
    return ".".join(path.with_suffix("").parts)


def functions(path: Path) -> Iterator[ast.FunctionDef]:
    return (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.FunctionDef))


def with_plain_methods(source: str) -> str:
    """mutmut passes over properties, so each one's body moves to a method."""
    return re.sub(
        r"(    @(?:cached_)?property\n    def (\w+)\(self\))",
        r"\1:\n        return self.\2_body()\n\n    def \2_body(self)",
        source,
    )


def copy_project(service: str, modules: list[str], scratch: Path) -> dict[str, Path]:
    """Lays out the service's package and the tests of its rules. Gives each module to mutate, with its file."""
    package, tests = f"asmon_{service}", Path("services", service, "tests", "rules")
    left_out = shutil.ignore_patterns("__pycache__", "test_doubt_rates.py")
    shutil.copytree(ROOT / "services" / service / "src", scratch / "src", ignore=left_out)
    for folder in (tests, Path("tests", "support")):
        shutil.copytree(ROOT / folder, scratch / folder, ignore=left_out)
    (scratch / "shared").symlink_to(ROOT.parent / "shared")  # A test reads PJM's workbook there, where it is at hand.
    rules = scratch / "src" / package / "_rules"
    files = {dotted(path.relative_to(rules)): path for path in sorted(rules.rglob("[!_]*.py"))}
    if unknown := set(modules) - set(files):
        sys.exit(f"No module {', '.join(sorted(unknown))}. Choose from {', '.join(files)}.")
    examples = {}
    for module, path in files.items():
        for function in functions(path):
            if ">>>" in (docstring := ast.get_docstring(function) or ""):
                examples[f"{package}._rules.{module}:{function.name}"] = docstring
        path.write_text(with_plain_methods(path.read_text()))
    chosen = {module: files[module].relative_to(scratch) for module in modules or files}
    (scratch / "examples.json").write_text(json.dumps(examples))
    (scratch / tests / "test_docstrings.py").write_text(DOCTESTS)
    (scratch / "conftest.py").write_text(CONFTEST)
    (scratch / "pyproject.toml").write_text(SETTINGS.format(files=json.dumps([str(path) for path in chosen.values()])))
    return chosen


def run_mutmut(scratch: Path) -> None:
    """It puts its own copy first on the path, and stops unless the tests fail once every function there does."""
    quiet = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "mutmut", "run"]
    subprocess.run(command, cwd=scratch, env=os.environ | quiet, stdout=sys.stderr, check=True)


def exit_codes(mutated: Path) -> dict[str, int | None]:
    codes: dict[str, int | None] = json.loads(mutated.with_suffix(".py.meta").read_text())["exit_code_by_key"]
    return codes


def changes(mutated: Path, mutants: list[str]) -> Iterator[str]:
    """Each mutant's name, with the lines that it changed."""
    by_name = {function.name: function for function in functions(mutated)}
    for mutant in mutants:
        name = mutant.rpartition(".")[2]
        original = re.sub(r"\d+$", "orig", name)
        before, after = (ast.unparse(by_name[each]).replace(each, "").splitlines() for each in (original, name))
        lines = [line for line in difflib.unified_diff(before, after, n=0) if not line.startswith(("--", "++", "@@"))]
        yield "\n".join([mutant, *(f"  {line[0]} {line[1:].strip()}" for line in lines)])


def report(files: dict[str, Path], scratch: Path) -> None:
    counts = []
    for module, path in files.items():
        codes = exit_codes(scratch / "mutants" / path)
        survivors = [mutant for mutant, code in codes.items() if code not in KILLED]
        for change in changes(scratch / "mutants" / path, survivors):
            print(change)
        counts.append((module, len(codes), len(survivors)))
    counts.append(("all", sum(count[1] for count in counts), sum(count[2] for count in counts)))
    print(f"\n{'module':24}{'mutants':>9}{'killed':>9}{'survived':>9}")
    for module, made, survived in counts:
        print(f"{module:24}{made:9}{made - survived:9}{survived:9}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Lists the changes to a service's rules that no test notices.")
    parser.add_argument("service", choices=["compliance", "settlement"])
    parser.add_argument(
        "modules", nargs="*", metavar="MODULE", help="such as spinning.agc or doubts.raising; by default, all"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="asmon-mutants-") as folder:
        files = copy_project(arguments.service, arguments.modules, Path(folder))
        run_mutmut(Path(folder))
        report(files, Path(folder))


if __name__ == "__main__":
    main()
