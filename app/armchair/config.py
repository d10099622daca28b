"""The operator's settings. Each is an option of `armchair serve`, or an ARMCHAIR_* variable."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import DirectoryPath, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from armchair.store.address import locate
from armchair.store.database import Database
from armchair.store.names import POLICY_NAME
from bandits.errors import InputError
from replay.faults import first_fault, flag

MB = 1 << 20

# A prefix like one of the service's own folders could not be told from it.
PATH_PREFIX = re.compile(r"(?!/(v1|console|static|personalizer)(/|$))(/[\w~-][\w.~-]*)+", re.ASCII)

Positive = Annotated[int, Field(ge=1)]
Keys = Annotated[tuple[SecretStr, ...], NoDecode]


class Config(BaseSettings):
    """`docs/deployment.md` says what each setting does."""

    model_config = SettingsConfigDict(env_prefix="ARMCHAIR_", env_ignore_empty=True, frozen=True)

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8000, ge=0, le=65535)
    state: Path = Path("armchair-state")
    database: SecretStr | None = None
    workers: Positive = 1
    root_path: str = ""

    api_key: SecretStr | None = None
    serve_keys: Keys = ()
    read_keys: Keys = ()
    allow_no_key: bool = False
    allowed_hosts: Annotated[tuple[str, ...], NoDecode] = ()

    retention_days: float | None = Field(None, gt=0, le=36_500)
    version_minutes: float = Field(60, gt=0, le=10**7)
    logs_dir: DirectoryPath | None = None
    cluster: str | None = None
    cluster_dir: DirectoryPath | None = None
    personalizer_policy: str = Field("personalizer", pattern=f"^{POLICY_NAME.pattern}$")
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    access_log: bool = False

    max_body_kb: Positive = 1024
    max_requests: Positive = 1024
    max_pool: Positive = 1000
    max_policies: Positive = 100
    max_arms: Positive = 10_000
    max_features: Positive = 5000
    # A snapshot is one value in the database, and both databases stop at 1 GB.
    max_policy_mb: int = Field(256, ge=1, le=900)
    max_versions: int = Field(50, ge=2)
    max_versions_mb: Positive = 1024
    max_upload_mb: Positive = 2048
    max_unpacked_mb: Positive = 32_768
    max_stored_logs_mb: Positive = 20_480
    max_jobs: Positive = 32
    job_workers: int = Field(1, ge=0)
    job_memory_mb: Positive = 1024
    job_timeout_seconds: float = Field(6 * 3600, gt=0)

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Options that are not None, over the environment. No message repeats a value."""
        try:
            return cls(**{name: value for name, value in options.items() if value is not None})
        except ValidationError as error:
            name, cause = first_fault(error)
            where = flag(name) if options.get(name) is not None else f"ARMCHAIR_{name.upper()}"
            raise InputError(f"{where}: {cause}.") from None

    @field_validator("port", mode="before")
    @classmethod
    def _not_a_link(cls, port: Any) -> Any:
        """Kubernetes sets ARMCHAIR_PORT to the address of a Service that is called armchair."""
        is_link = isinstance(port, str) and port.startswith(("tcp://", "udp://", "sctp://"))
        return cls.model_fields["port"].default if is_link else port

    @field_validator("root_path")
    @classmethod
    def _is_a_prefix(cls, path: str) -> str:
        if (path := path.rstrip("/")) and not PATH_PREFIX.fullmatch(path):
            raise ValueError(
                "expected a path such as /armchair, that does not start as the service's own do"
            )
        return path

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _split(cls, hosts: Any) -> Any:
        return hosts.lower().replace(",", " ").split() if isinstance(hosts, str) else hosts

    @field_validator("api_key")
    @classmethod
    def _fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        return None if key is None else _for_a_header(key)

    @field_validator("serve_keys", "read_keys", mode="before")
    @classmethod
    def _split_keys(cls, keys: Any) -> Any:
        if not isinstance(keys, str):
            return keys
        # Taken as no keys, a list of blanks could leave the service open.
        if not (listed := [key for key in keys.split(",") if key.strip()]):
            raise ValueError("expected keys, split by commas")
        return listed

    @field_validator("serve_keys", "read_keys")
    @classmethod
    def _fit_a_header(cls, keys: tuple[SecretStr, ...]) -> tuple[SecretStr, ...]:
        return tuple(map(_for_a_header, keys))

    @property
    def needs_key(self) -> bool:
        return bool(self.api_key or self.serve_keys or self.read_keys)

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def revealed(self) -> dict[str, Any]:
        """The settings as JSON values, secrets included, to hand to a child process."""
        secrets = {name: v.get_secret_value() for name, v in self if isinstance(v, SecretStr)}
        lists = {
            "serve_keys": [key.get_secret_value() for key in self.serve_keys],
            "read_keys": [key.get_secret_value() for key in self.read_keys],
        }
        return self.model_dump(mode="json") | secrets | lists

    def open_database(self) -> Database:
        url = self.database.get_secret_value() if self.database else None
        return Database(locate(self.state, url))


def _for_a_header(key: SecretStr) -> SecretStr:
    text = key.get_secret_value().strip()  # A key read from a file ends in a newline.
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError("expected printable ASCII characters")
    return SecretStr(text)
