"""Sends one dropped file by itself, as release 1.1.0 did. A drop is now one batch."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_console._visits import forms
from asmon_kit.data.companion_files import PROFILE_NAME
from asmon_kit.party import companions
from asmon_kit.party.file_uploads import Upload


@contextmanager
def upload_of(request_type: Any, file: Path, header: pb.FileHeader) -> Iterator[Any]:
    """Its request_id is made from the form's and its content, so a file that was stored is not stored again when
    the form is sent once more with another file mended.
    """
    profiles = [companions.profile_message(path) for path in companions.profiles_of(file, None)]
    with companions.content_of(file) as content, content.open("rb") as opened:
        digest = hashlib.file_digest(opened, "sha256")
        for profile in profiles:
            profile.file_name = PROFILE_NAME
            digest.update(profile.SerializeToString(deterministic=True))
        digest.update(file.name.encode())
        request_id = f"{forms.request_id()}-{digest.hexdigest()[:32]}"
        yield Upload(request_type, content, header, request_id, profiles=profiles, name=file.name)
