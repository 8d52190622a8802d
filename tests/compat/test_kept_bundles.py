"""Evidence bundles verify in every later release. Each was kept from the demo, with the authority of its day."""

from pathlib import Path

import pytest

from asmon_cli._verifying.signatures import Trust, check_pdf, read_authorities
from tests.support.commands import ASMON, shell
from tests.support.weak_feed import members_of

KEPT = sorted(Path(__file__).parent.glob("bundle-*.zip"))
assert KEPT


@pytest.mark.extended
@pytest.mark.parametrize("bundle", KEPT, ids=lambda path: path.stem)
def test_it_holds_and_so_does_each_document_in_it(bundle):
    said = shell(ASMON, "verify", bundle, "--authority", authority := bundle.with_suffix(".crt"))
    assert said.stdout.endswith("holds.\n") and "warning" not in said.stderr
    pdfs = [content for name, content in members_of(bundle).items() if name.endswith(".pdf")]
    assert pdfs and all(check_pdf(each, Trust(read_authorities(authority), [])) for each in pdfs)
