"""Adds up what each person has moved alone in a period. Compliance's steps are counted here too."""

from sqlmodel import func, select

from asmon_kit.approval.steps import Count, Counted
from asmon_kit.storage.database import Database
from asmon_settlement._tables import LoneStepRow


def count_step(database: Database, count: Count) -> Counted:
    """Writers take turns, so two steps at once cannot both use what is left of the sum."""
    whose = {"office": count.office, "person_id": count.person_id, "billing_period": count.billing_period}
    others = select(func.sum(LoneStepRow.centavos)).filter_by(**whose).where(LoneStepRow.step_id != count.step_id)
    with database.write() as session:
        earlier = int(session.exec(others).one() or 0)
        if is_within_the_limit := not count.centavos or earlier + count.centavos <= count.limit_centavos:
            session.merge(LoneStepRow(step_id=count.step_id, centavos=count.centavos, **whose))
    return Counted(is_within_the_limit, earlier)
