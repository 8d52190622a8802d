"""What a period's flags say, as their recipients see them."""

from asmon.common.v1 import jobs_pb2, jobs_pb2_grpc
from asmon_kit.market.time import INTERVAL_MS, stamp
from asmon_kit.messages.wire import millis
from asmon_kit.party.client import wait_for


def await_jobs(month):
    jobs = jobs_pb2_grpc.JobServiceStub(month.eco.connections["compliance"].channel)
    wait_for("compliance's jobs", lambda: not jobs.ListJobs(jobs_pb2.ListJobsRequest()).jobs, 60)


def intervals_in(listed):
    """Each as its resource and its end, such as ("BETA_1", "2030-01-10 01:05")."""
    return {
        (each.resource_name, stamp(end_ms)[:-3])
        for each in listed.ranges
        for end_ms in range(millis(each.first_interval_end_time), millis(each.last_interval_end_time) + 1, INTERVAL_MS)
    }


def flags_of(month, provider=None):
    await_jobs(month)
    return [flag for flag in month.documents("BREACH_FLAG") if provider in (None, flag.provider)]


def flagged(month, provider=None):
    """The intervals of the flags that stand. None may be in two."""
    standing = [month.content(flag).breaches for flag in flags_of(month, provider) if not flag.superseded_by]
    found = [interval for listed in standing for interval in intervals_in(listed)]
    assert len(found) == len(set(found))
    return set(found)
