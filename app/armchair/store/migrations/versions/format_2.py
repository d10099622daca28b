"""Format 2: versions, challengers, users and summed rewards."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    key = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    for name in ("version", "rolled_back"):
        op.add_column("policies", sa.Column(name, sa.Integer, nullable=False, server_default="0"))
    op.add_column("policies", sa.Column("trial", sa.JSON))
    op.add_column(
        "traffic", sa.Column("outcomes", sa.BigInteger, nullable=False, server_default="0")
    )
    op.execute("UPDATE traffic SET outcomes = learned")

    op.drop_index("events_by_lesson", "events")
    for column in (
        sa.Column("learner_id", sa.BigInteger, nullable=False, server_default="0"),
        sa.Column("version", sa.Integer),
        sa.Column("challenger", sa.Text),
        sa.Column("user_id", key),
        sa.Column("trial_id", sa.BigInteger),
        sa.Column("parts", sa.LargeBinary),
    ):
        op.add_column("events", column)
    op.execute("UPDATE events SET learner_id = policy_id")
    if op.get_bind().dialect.name == "postgresql":
        # A replica of the last release must fail to write, not store events that teach no policy.
        op.alter_column("events", "learner_id", server_default=None)
        op.alter_column("traffic", "outcomes", server_default=None)
    _index_where_set("events_by_lesson", ["learner_id", "lesson"], "lesson", unique=True)
    _index_where_set("events_by_user", ["user_id"], "user_id")
    _index_where_set("events_to_count", ["trial_id", "time"], "trial_id")

    op.create_table(
        "versions",
        sa.Column("policy_id", sa.BigInteger, primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("spec", sa.Text, nullable=False),
        sa.Column("lesson", sa.BigInteger, nullable=False),
        sa.Column("learned", sa.BigInteger, nullable=False),
        sa.Column("inherited", sa.BigInteger, nullable=False),
        sa.Column("bytes", sa.BigInteger, nullable=False),
        sa.Column("model", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "changes",
        sa.Column("policy_id", sa.BigInteger, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("text", sa.Text, nullable=False),
    )
    op.create_table(
        "trial_sums",
        sa.Column("policy_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("trial_id", sa.BigInteger, nullable=False),
        sa.Column("sums", sa.LargeBinary, nullable=False),
    )
    op.execute("UPDATE store_format SET version = 2")


def _index_where_set(name: str, columns: list[str], column: str, unique: bool = False) -> None:
    is_set = sa.text(f"{column} IS NOT NULL")
    op.create_index(
        name, "events", columns, unique=unique, sqlite_where=is_set, postgresql_where=is_set
    )
