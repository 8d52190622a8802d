"""asmon job"""

from typing import Annotated

import grpc
import typer

from asmon.common.v1 import jobs_pb2 as pb
from asmon_cli._commands.base import Call, command, group
from asmon_kit.calling.client import all_pages, if_reachable, refusal_of
from asmon_kit.party.client import Failure, new_id

app = group("See and retry the services' background work.")


@command(app, "list")
def list_jobs(
    call: Call, parked: Annotated[bool, typer.Option("--parked", help="Only those that are parked.")] = False
) -> None:
    """List the jobs that are not done, oldest first (OPS, MO, ECO)."""
    found: list[pb.Job] = []
    absent: set[str] = set()
    for service in call.client.jobs:
        with if_reachable(absent):
            found += all_pages(service.ListJobs, pb.ListJobsRequest(parked_only=parked))
    found.sort(key=lambda job: -job.age_s)
    call.list(found, "job_id", "service", "state", "age_s", "subject", "last_error")
    if absent:
        raise Failure("\n".join(f"The {name} service is away, so its jobs are not listed." for name in sorted(absent)))


@command(app, "retry")
def retry(call: Call, job: Annotated[str, typer.Argument(help="The job, as `asmon job list` names it.")]) -> None:
    """Queue a parked job again (OPS, MO, ECO)."""
    for service in call.client.jobs:
        try:
            return call.show(service.RetryJob(pb.RetryJobRequest(request_id=new_id(), job_id=job)))
        except grpc.RpcError as error:
            if refusal_of(error)[0] != "NOT_FOUND":
                raise
    raise Failure(f"There is no parked job {job!r}. `asmon job list --parked` lists them.")
