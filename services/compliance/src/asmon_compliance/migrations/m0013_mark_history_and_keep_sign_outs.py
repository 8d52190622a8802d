"""Mark each write, so that a restore is noticed. Keep sign-outs, and count what each party has sent."""

from asmon_kit.storage.migration_steps import create_marks_sign_outs_and_usage

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    create_marks_sign_outs_and_usage()
