"""A party's saved source profiles: made from the answers on a drop, and here shown, downloaded or deleted."""

import hashlib
import io
import re
import zipfile
from collections.abc import Sequence
from itertools import count

from flask import Blueprint, Response, render_template, request

from asmon.ingest.v1 import ingest_pb2
from asmon.ingest.v1 import profiles_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table
from asmon_console._pages.data.answers import Draft, Group
from asmon_console._visits import forms
from asmon_console._visits.visit import every, services
from asmon_kit.data.companion_files import PROFILE_NAME
from asmon_kit.party import companions
from asmon_kit.party.client import Failure

pages = Blueprint("profiles", __name__, url_prefix="/profiles")


def saved() -> list[pb.SavedProfile]:
    return every(services().profiles.ListProfiles, pb.ListProfilesRequest())


def find(name: str) -> pb.SavedProfile:
    return services().profiles.GetProfile(pb.GetProfileRequest(name=name)).saved_profile


def _is_its_own_name(name: str, draft: Draft) -> bool:
    return name.lower() == draft.base.saved_name.lower()


def require_a_free_name(name: str, draft: Draft) -> None:
    """It is asked before the files are stored, so that they are not stored under another profile's name."""
    if not _is_its_own_name(name, draft) and name.lower() in {each.name.lower() for each in saved()}:
        raise Failure(
            f"There is a profile named {name} already. Choose it to change it, or give the answers another name."
        )


def save(name: str, draft: Draft) -> pb.SavedProfile:
    if not (profile := draft.message()):
        raise Failure("There is nothing to save, as no question has an answer.")
    asked = pb.SaveProfileRequest(
        name=name, profile=profile, replaced_version=draft.version * _is_its_own_name(name, draft)
    )
    asked.request_id = (
        f"{forms.request_id()}-{hashlib.sha256(asked.SerializeToString(deterministic=True)).hexdigest()[:32]}"
    )
    return services().profiles.SaveProfile(asked).saved_profile


def name_to_offer(draft: Draft, groups: Sequence[Group], others: Sequence[pb.SavedProfile]) -> str:
    """Return the name as it was typed, or the saved profile's own, or a free one after the first file with answers."""
    if "save_as" in request.form and forms.text("answers_for") == draft.base_key and forms.text("step") != "forget":
        return forms.text("save_as")
    if draft.base.saved_name or not draft.is_answered:
        return draft.base.saved_name
    file_name = next((group.file_name for group in groups if group.table.keys() - {"match"}), "")
    stem = " ".join(re.findall(r"[^\W\d_]+", file_name.rpartition(".")[0] or file_name))[:50].strip() or "Export"
    taken = {each.name.lower() for each in others}
    return next(name for number in count(1) if (name := stem + f" {number}" * (number > 1)).lower() not in taken)


def table_of(profiles: Sequence[pb.SavedProfile]) -> Table:
    columns = [
        Column("Name", "name", "words", lambda each: links.to("profiles.show", name=each.name)),
        Column("For files named", lambda each: ", ".join(each.patterns), "words"),
        Column("Saved", lambda each: words.moment(each.save_time)),
        Column("By", "person", "words"),
    ]
    return Table("profiles", "Your profiles", profiles, columns, rows_a_page=10)


def as_download(profile: ingest_pb2.SourceProfile) -> Response:
    """One with mapping files comes as a zip of them all."""
    if len(files := companions.profile_as_files(profile)) == 1:
        return forms.download(PROFILE_NAME, files.values())
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, own in files.items():
            archive.writestr(name, own)
    return forms.download("asmon-source.zip", [content.getvalue()])


@pages.get("/<name:name>")
def show(name: str) -> str:
    return render_template("profile.html", saved=find(name))


@pages.get("/<name:name>/download")
def download(name: str) -> Response:
    return as_download(find(name).profile)


@pages.post("/<name:name>/delete")
def delete(name: str) -> Response:
    services().profiles.DeleteProfile(pb.DeleteProfileRequest(request_id=forms.request_id(), name=name))
    return forms.done(f"The profile {name} is deleted.", links.to("files.index"))
