"""ProfileService keeps each party's source profiles by name."""

from sqlmodel import Session

from asmon.ingest.v1 import profiles_pb2 as pb
from asmon.ingest.v1 import profiles_pb2_grpc
from asmon_ingest._batches.messages import refusal_of_errors
from asmon_ingest._batches.uploads import profile_in
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._revisions import saved_profiles
from asmon_ingest.settings import IngestSettings
from asmon_kit.errors import bad_field
from asmon_kit.messages.paging import Page
from asmon_kit.serving.server import Context, Service


class ProfileService(profiles_pb2_grpc.ProfileServiceServicer):
    def __init__(self, service: Service[IngestSettings]) -> None:
        self._database, self._clock, self._settings = service.database, service.clock, service.settings

    def SaveProfile(self, request: pb.SaveProfileRequest, context: Context) -> pb.SaveProfileResponse:
        problems = Problems("", self._settings.max_listed_problems)
        if not (profile := profile_in(request.profile, problems)):
            raise refusal_of_errors(problems.errors)
        if not profile.tables:
            raise bad_field("profile", "must have a table that begins with [[files]]")
        if unnamed := {file.name for file in request.profile.files} - profile.named_files.keys():
            raise bad_field("profile", f"comes with the file {min(unnamed)[:200]!r}, which it does not name")

        def act(session: Session) -> pb.SaveProfileResponse:
            return pb.SaveProfileResponse(
                saved_profile=saved_profiles.save(session, request, profile.patterns, self._clock())
            )

        return self._database.once(request, pb.SaveProfileResponse, act)

    def ListProfiles(self, request: pb.ListProfilesRequest, context: Context) -> pb.ListProfilesResponse:
        with self._database.read() as session:
            page, token = Page(request).slice(saved_profiles.summaries(session))
        return pb.ListProfilesResponse(saved_profiles=page, next_page_token=token)

    def GetProfile(self, request: pb.GetProfileRequest, context: Context) -> pb.GetProfileResponse:
        with self._database.read() as session:
            return pb.GetProfileResponse(saved_profile=saved_profiles.find(session, request.name))

    def DeleteProfile(self, request: pb.DeleteProfileRequest, context: Context) -> pb.DeleteProfileResponse:
        def act(session: Session) -> pb.DeleteProfileResponse:
            saved_profiles.delete(session, request.name)
            return pb.DeleteProfileResponse()

        return self._database.once(request, pb.DeleteProfileResponse, act)
