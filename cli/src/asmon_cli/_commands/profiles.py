"""asmon profile"""

from pathlib import Path
from typing import Annotated

import typer

from asmon.ingest.v1 import profiles_pb2 as pb
from asmon_cli._commands.base import Call, OutFolder, command, group
from asmon_kit.calling.client import all_pages
from asmon_kit.party import companions
from asmon_kit.party.client import Failure, new_id

app = group("Keep your source profiles by name, for `asmon data submit --saved-profile` and the console.")

Name = Annotated[str, typer.Argument(help="The profile's name.")]


def _saved(call: Call) -> list[pb.SavedProfile]:
    return list(all_pages(call.client.profiles.ListProfiles, pb.ListProfilesRequest()))


@command(app, "save")
def save(
    call: Call,
    name: Name,
    file: Annotated[Path, typer.Argument(help="The profile. The mapping files that it names are saved with it.")],
    replace: Annotated[bool, typer.Option("--replace", help="Take the place of a profile that has this name.")] = False,
) -> None:
    """Save a profile under a name."""
    versions = {each.name.lower(): each.version for each in _saved(call)} if replace else {}
    request = pb.SaveProfileRequest(
        request_id=new_id(),
        name=name,
        profile=companions.profile_message(file),
        replaced_version=versions.get(name.strip().lower(), 0),
    )
    call.show(call.client.profiles.SaveProfile(request).saved_profile)


@command(app, "list")
def list_profiles(call: Call) -> None:
    """List your party's profiles."""
    call.list(_saved(call), "name", "patterns", "version", "save_time", "person")


@command(app, "download")
def download(call: Call, name: Name, out: OutFolder) -> None:
    """Write a profile as asmon-source.toml, with its mapping files. No other file is overwritten."""
    profile = call.client.profiles.GetProfile(pb.GetProfileRequest(name=name)).saved_profile.profile
    files = {out / file_name: content for file_name, content in companions.profile_as_files(profile).items()}
    for path in (path for path, content in files.items() if path.exists() and path.read_bytes() != content):
        raise Failure(f"{path} is there already, and differs. Move it away, or choose another folder.")
    out.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        path.write_bytes(content)
    call.wrote(*files)


@command(app, "delete")
def delete(call: Call, name: Name) -> None:
    """Delete a profile. Submissions that were read with it keep its text."""
    answer = call.client.profiles.DeleteProfile(pb.DeleteProfileRequest(request_id=new_id(), name=name))
    call.show(answer)
