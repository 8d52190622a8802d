"""TOML from outside."""

import time
import tomllib

import pytest

from asmon_kit.messages.toml_text import read_toml

MANY = ".[{" * 30


@pytest.mark.parametrize(
    "text",
    [
        "a." * 30_000 + "a = 1",
        '"a".' * 30 + "a = 1",
        "[" + "a." * 30 + "a]",
        "a = " + "[" * 5000 + "]" * 5000,
        "a = " + "{a=" * 5000 + "1" + "}" * 5000,
        "a = " + "[\t" * 30,
    ],
    ids=range(6),
)
def test_what_is_too_deep_is_refused_by_its_line(text):
    with pytest.raises(tomllib.TOMLDecodeError, match=r"more than 20 deep \(at line 3\)"):
        read_toml(f'b = """\n"x""""\n{text}')


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_texts_comments_and_numbers_do_not_count(quote):
    text = f'a = {quote}{MANY}{quote} # {MANY}\nb = [{"1.5, " * 30}]\nc = "\\"{MANY}"'
    assert read_toml(text) == {"a": MANY, "b": [1.5] * 30, "c": f'"{MANY}'}


@pytest.mark.parametrize("text", ["a = " + "9" * 5000, '"""\\' * 200_000, "'" * 1_000_000], ids=range(3))
def test_other_faults_are_found_quickly(text):
    started = time.process_time()
    with pytest.raises(tomllib.TOMLDecodeError):
        read_toml(text)
    assert time.process_time() - started < 3
