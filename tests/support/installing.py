"""Environments apart from the checkout's."""

import re
import sys

from tests.support.commands import BIN, shell


def install(venv, *arguments, **options):
    """uv resolves as pip does and from the same index, and links what it has fetched once."""
    settings = shell(BIN / "pip", "config", "list").stdout
    index = [f"--default-index={url}" for url in re.findall(r"\.index-url='(.*)'", settings)[-1:]]
    shell(sys.executable, "-m", "venv", "--without-pip", venv)
    shell(
        BIN / "uv",
        "pip",
        "install",
        "--quiet",
        "--native-tls",
        *index,
        f"--python={venv}/bin/python",
        *arguments,
        **options,
    )
