"""JobService lists a service's unfinished jobs, and retries those that are parked."""

import logging

from asmon.common.v1 import jobs_pb2 as pb
from asmon.common.v1 import jobs_pb2_grpc
from asmon_kit.errors import NotFound, required
from asmon_kit.messages.paging import Page
from asmon_kit.queues.jobs import Jobs
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Database

_log = logging.getLogger(__name__)


class JobService(jobs_pb2_grpc.JobServiceServicer):
    def __init__(self, database: Database, jobs: Jobs) -> None:
        self._database, self._jobs = database, jobs

    def ListJobs(self, request: pb.ListJobsRequest, context: Context) -> pb.ListJobsResponse:
        page = Page(request)
        jobs = self._jobs.listed(request.parked_only, offset=page.after, limit=page.size + 1)
        token = page.token(page.after + page.size) if len(jobs) > page.size else ""
        return pb.ListJobsResponse(jobs=jobs[: page.size], next_page_token=token)

    def RetryJob(self, request: pb.RetryJobRequest, context: Context) -> pb.RetryJobResponse:
        if (answered := self._database.replay(request, pb.RetryJobResponse)) is not None:
            return answered
        if not (new_id := self._jobs.retry(required("job_id", request.job_id))):
            raise NotFound(f"parked job {request.job_id!r}")
        _log.info("A job is retried", extra={"fields": {"job_id": request.job_id, "party": caller().party}})
        return self._database.once(request, pb.RetryJobResponse, lambda _: pb.RetryJobResponse(job_id=new_id))
