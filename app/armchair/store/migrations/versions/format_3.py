"""Format 3: rankings."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.add_column("events", sa.Column("ranking", sa.LargeBinary))
    ranked = sa.text("ranking IS NOT NULL")
    op.create_index(
        "events_ranked", "events", ["policy_id"], sqlite_where=ranked, postgresql_where=ranked
    )
    op.execute("UPDATE store_format SET version = 3")
