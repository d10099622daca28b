"""Format 1: the first tables."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    key = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    store_format = op.create_table(
        "store_format",
        sa.Column("version", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("probed", sa.BigInteger, nullable=False),
    )
    op.bulk_insert(store_format, [{"version": 1, "probed": 0}])
    op.create_table(
        "policies",
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("name", key, unique=True),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("settings", sa.JSON, nullable=False),
        sa.Column("serving", sa.JSON, nullable=False),
        sa.Column("inherited", sa.BigInteger, nullable=False),
        sa.Column("lessons", sa.BigInteger, nullable=False),
        sa.Column("created", sa.BigInteger, nullable=False),
        sa.Column("changed", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "snapshots",
        sa.Column("policy_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("lesson", sa.BigInteger, nullable=False),
        sa.Column("model", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "events",
        sa.Column("event_id", key, primary_key=True),
        sa.Column("policy_id", sa.BigInteger, nullable=False),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("deadline", sa.BigInteger, nullable=False),
        sa.Column("choice", sa.Integer, nullable=False),
        sa.Column("probability", sa.Double, nullable=False),
        sa.Column("runtime_ms", sa.Double, nullable=False),
        sa.Column("default_reward", sa.Double),
        sa.Column("waiting", sa.Boolean, nullable=False),
        sa.Column("active", sa.Boolean, nullable=False),
        sa.Column("reward", sa.Double),
        sa.Column("lesson", sa.BigInteger),
        sa.Column("request", sa.LargeBinary, nullable=False),
        sa.Column("numbers", sa.LargeBinary, nullable=False),
    )
    op.create_index("events_by_time", "events", ["policy_id", "time"])
    waiting, taught = sa.text("waiting"), sa.text("lesson IS NOT NULL")
    op.create_index(
        "events_waiting", "events", ["deadline"], sqlite_where=waiting, postgresql_where=waiting
    )
    op.create_index(
        "events_by_lesson",
        "events",
        ["policy_id", "lesson"],
        unique=True,
        sqlite_where=taught,
        postgresql_where=taught,
    )
    op.create_table(
        "traffic",
        sa.Column("policy_id", sa.BigInteger, primary_key=True),
        sa.Column("start", sa.BigInteger, primary_key=True),
        sa.Column("writer", sa.Integer, primary_key=True),
        sa.Column("decisions", sa.BigInteger, nullable=False),
        sa.Column("rewards", sa.BigInteger, nullable=False),
        sa.Column("learned", sa.BigInteger, nullable=False),
        sa.Column("reward_sum", sa.Double, nullable=False),
    )
    op.create_table(
        "logs",
        sa.Column("id", key, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("bytes", sa.BigInteger, nullable=False),
        sa.Column("created", sa.BigInteger, nullable=False),
        sa.Column("complete", sa.Boolean, nullable=False),
    )
    op.create_table(
        "jobs",
        sa.Column("id", key, primary_key=True),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("log_names", sa.JSON, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("attempt", sa.Integer, nullable=False),
        sa.Column("heartbeat", sa.BigInteger, nullable=False),
        sa.Column("created", sa.BigInteger, nullable=False),
        sa.Column("finished", sa.BigInteger),
        sa.Column("models", sa.JSON, nullable=False),
        sa.Column("error", sa.Text),
    )
    op.create_index("jobs_by_status", "jobs", ["status", "created"])
    op.create_table(
        "chunks",
        sa.Column("owner", key, primary_key=True),
        sa.Column("name", key, primary_key=True),
        sa.Column("place", sa.Integer, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
