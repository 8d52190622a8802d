"""Binds a step to what a person saw before taking it."""

import hashlib

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance.cycle.records import Act
from asmon_compliance.tables import CaseIntervalsRow
from asmon_kit.errors import NotNow


def preview_token(act: Act, case: pb.Case | None = None) -> str:
    """It changes with the period's run, a decision, a round or a statement, and with anything in the case."""
    cycle = act.cycle()
    seen: list[object] = [cycle.run_id, cycle.change_count, cycle.round, cycle.audited_statements]
    if case:
        seen += [case.SerializeToString(), act.session.get_one(CaseIntervalsRow, case.case_id).message]
    return f"{cycle.run_id}:{hashlib.sha256(repr(seen).encode()).hexdigest()[:16]}"


def require_as_previewed(act: Act, token: str, case: pb.Case | None = None) -> None:
    if token and token != preview_token(act, case):
        require_run(token.partition(":")[0], act.cycle().run_id)
        raise NotNow("OUTDATED", "A decision or another step has come since the preview. Look at it again.")


def require_run(seen_run_id: str, run_id: str) -> None:
    if run_id and seen_run_id not in ("", run_id):
        raise NotNow("OUTDATED", f"You were shown {seen_run_id}, and it is now {run_id} that counts. Look again.")
