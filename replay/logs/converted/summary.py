"""What a converted file says of itself, in the Parquet footer."""

from pydantic import BaseModel, Field

VERSION = 1
KEY = "armchair"  # in the footer's key-value pairs
BATCH_COLUMN = "armchair_batch"
COLUMN_OPTIONS = ("arm", "reward", "propensity", "pool", "context", "arm_features")


class Summary(BaseModel):
    version: int
    format: str  # of the log that was converted
    events: int = Field(ge=0)
    skipped: int = Field(ge=0)
    plain_ratio: bool
    warnings: list[str]
    choices: list[str]  # the columns of choices that were kept
    options: dict[str, str | list[str] | None]  # the `COLUMN_OPTIONS` that it was read with
