"""The tables. Times are microseconds since 1970. A change here needs a migration."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    text,
)

metadata = MetaData()

# Sorted by its bytes on both databases, so that an export keeps its order after a move.
_Key = Text().with_variant(Text(collation="C"), "postgresql")

store_format = Table(
    "store_format",
    metadata,
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("probed", BigInteger, nullable=False),
)

policies = Table(
    "policies",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    Column("name", _Key, unique=True),  # Null once deleted.
    Column("revision", Integer, nullable=False),  # Rises when the model is replaced.
    Column("settings", JSON, nullable=False),
    Column("serving", JSON, nullable=False),
    Column("inherited", BigInteger, nullable=False),
    Column("lessons", BigInteger, nullable=False),  # The number of its latest lesson.
    Column("created", BigInteger, nullable=False),
    Column("changed", BigInteger, nullable=False),
    Column("version", Integer, nullable=False),  # The number of its latest version.
    Column("rolled_back", Integer, nullable=False),  # The version that its last rollback made.
    Column("trial", JSON),
)

snapshots = Table(
    "snapshots",
    metadata,
    Column("policy_id", BigInteger, primary_key=True, autoincrement=False),
    Column("revision", Integer, nullable=False),
    Column("lesson", BigInteger, nullable=False),
    Column("model", LargeBinary, nullable=False),
)

versions = Table(
    "versions",
    metadata,
    Column("policy_id", BigInteger, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("time", BigInteger, nullable=False),
    Column("cause", Text, nullable=False),
    Column("spec", Text, nullable=False),
    Column("lesson", BigInteger, nullable=False),
    Column("learned", BigInteger, nullable=False),
    Column("inherited", BigInteger, nullable=False),
    Column("bytes", BigInteger, nullable=False),
    Column("model", LargeBinary, nullable=False),
)

changes = Table(
    "changes",
    metadata,
    Column("policy_id", BigInteger, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("time", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("text", Text, nullable=False),
)

trial_sums = Table(
    "trial_sums",
    metadata,
    Column("policy_id", BigInteger, primary_key=True, autoincrement=False),
    Column("trial_id", BigInteger, nullable=False),
    Column("sums", LargeBinary, nullable=False),
)

_HAS_USER = text("user_id IS NOT NULL")
_TO_COUNT = text("trial_id IS NOT NULL")
_RANKED = text("ranking IS NOT NULL")
_WAITING = text("waiting")
_TAUGHT = text("lesson IS NOT NULL")

events = Table(
    "events",
    metadata,
    Column("event_id", _Key, primary_key=True),
    Column("policy_id", BigInteger, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("deadline", BigInteger, nullable=False),
    Column("choice", Integer, nullable=False),
    Column("probability", Double, nullable=False),
    Column("runtime_ms", Double, nullable=False),
    Column("default_reward", Double),
    Column("waiting", Boolean, nullable=False),  # To be closed at its deadline.
    Column("active", Boolean, nullable=False),
    Column("reward", Double),
    Column("lesson", BigInteger),
    Column("request", LargeBinary, nullable=False),
    Column("numbers", LargeBinary, nullable=False),
    Column("learner_id", BigInteger, nullable=False),
    Column("version", Integer),
    Column("challenger", Text),
    Column("user_id", _Key),
    Column("trial_id", BigInteger),
    Column("parts", LargeBinary),
    Column("ranking", LargeBinary),
    Index("events_ranked", "policy_id", sqlite_where=_RANKED, postgresql_where=_RANKED),
    Index("events_by_user", "user_id", sqlite_where=_HAS_USER, postgresql_where=_HAS_USER),
    Index(
        "events_to_count", "trial_id", "time", sqlite_where=_TO_COUNT, postgresql_where=_TO_COUNT
    ),
    Index("events_by_time", "policy_id", "time"),
    Index("events_waiting", "deadline", sqlite_where=_WAITING, postgresql_where=_WAITING),
    Index(
        "events_by_lesson",
        "learner_id",
        "lesson",
        unique=True,
        sqlite_where=_TAUGHT,
        postgresql_where=_TAUGHT,
    ),
)

traffic = Table(
    "traffic",
    metadata,
    Column("policy_id", BigInteger, primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("writer", Integer, primary_key=True),
    Column("decisions", BigInteger, nullable=False),
    Column("rewards", BigInteger, nullable=False),
    Column("learned", BigInteger, nullable=False),
    Column("reward_sum", Double, nullable=False),
    Column("outcomes", BigInteger, nullable=False),
)

logs = Table(
    "logs",
    metadata,
    Column("id", _Key, primary_key=True),
    Column("name", Text, nullable=False),
    Column("bytes", BigInteger, nullable=False),
    Column("created", BigInteger, nullable=False),
    Column("complete", Boolean, nullable=False),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", _Key, primary_key=True),
    Column("request", JSON, nullable=False),
    Column("log_names", JSON, nullable=False),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("attempt", Integer, nullable=False),
    Column("heartbeat", BigInteger, nullable=False),
    Column("created", BigInteger, nullable=False),
    Column("finished", BigInteger),
    Column("models", JSON, nullable=False),
    Column("error", Text),
    Index("jobs_by_status", "status", "created"),
)

chunks = Table(
    "chunks",
    metadata,
    Column("owner", _Key, primary_key=True),  # A log's or a job's id.
    Column("name", _Key, primary_key=True),
    Column("place", Integer, primary_key=True),
    Column("data", LargeBinary, nullable=False),
)
