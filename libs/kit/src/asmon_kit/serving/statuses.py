"""Turns what a servicer raises into the status that its caller is given."""

import logging
from collections.abc import Sequence

import grpc
from google.rpc import error_details_pb2, status_pb2

from asmon_kit.calling.client import HISTORY_LOST, absent_service, is_transient, refusal_of
from asmon_kit.errors import Away, Invalid, NotNow, Refusal
from asmon_kit.storage.database import DATABASE_AWAY
from asmon_kit.storage.disk import is_out_of_space

_log = logging.getLogger(__name__)
_DETAIL_BYTES = 4000
"""Clients drop an error whose metadata passes 8 KiB."""

_PASSED_ON = {"MISSING_PRICE", "MISSING_INPUT", "UNKNOWN_CODE"}
"""Refusals by a service further down that the first caller must hear as they are."""


def _status(
    code: str, reason: str, message: str, details: Sequence[tuple[str, str]] = (), **metadata: str
) -> status_pb2.Status:
    message = message.encode()[:500].decode(errors="ignore")
    status = status_pb2.Status(code=grpc.StatusCode[code].value[0], message=message)
    status.details.add().Pack(error_details_pb2.ErrorInfo(reason=reason, domain="asmon", metadata=metadata))
    invalid, unmet = error_details_pb2.BadRequest(), error_details_pb2.PreconditionFailure()
    for subject, description in details:
        if invalid.ByteSize() + len(f"{subject}{description}".encode()) > _DETAIL_BYTES:
            break
        invalid.field_violations.add(field=subject, description=description)
        unmet.violations.add(type=reason, subject=subject, description=description)
    if details:
        status.details.add().Pack(invalid if code == Invalid.status else unmet)
    return status


def status_of(error: BaseException, service: str) -> status_pb2.Status:
    if isinstance(error, Refusal):
        return _status(error.status, error.reason, str(error), error.details)
    if isinstance(error, grpc.Call) and isinstance(error, grpc.RpcError):
        reason, details = refusal_of(error)
        if reason in _PASSED_ON:
            return _status(NotNow.status, reason, error.details(), details)
        if reason == HISTORY_LOST:
            return _status(Away.status, reason, error.details(), service=absent_service(error))
        if is_transient(error):
            message = f"This call needs the {absent_service(error)} service, which is away. Try again."
            return _status(Away.status, "SERVICE_UNAVAILABLE", message, service=absent_service(error))
        _log.error("A call to %s failed", absent_service(error), exc_info=error)
        message = f"This call needs the {absent_service(error)} service, which failed. The logs have the cause."
        return _status("INTERNAL", "INTERNAL", message, service=absent_service(error))
    if is_out_of_space(error):
        _log.error("The disk is full: %s", getattr(error, "orig", error))
        message = f"The {service} service's disk is full, and nothing is stored. Try again once there is room."
        return _status(Away.status, "STORAGE_FULL", message, service=service)
    if isinstance(error, DATABASE_AWAY):
        _log.warning("The database failed: %s", getattr(error, "orig", error))
        message = f"The {service} service cannot use its database. Try again."
        return _status(Away.status, "DATABASE_UNAVAILABLE", message, service=service)
    _log.error("A call failed", exc_info=error)
    return _status("INTERNAL", "INTERNAL", f"The {service} service failed. Its log has the cause.")
