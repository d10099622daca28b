"""How large a policy may grow."""

from dataclasses import dataclass

from bandits.errors import InputError


@dataclass(frozen=True)
class Limits:
    """The most arms, features and memory that one policy holds.

    At a limit, a lesson is refused with an error. With `forget`, the arm or feature that has gone
    longest without a lesson makes way instead.
    """

    arms: int = 100_000
    features: int = 1_000_000
    memory_mb: float = 1024
    forget: bool = False

    def __post_init__(self) -> None:
        for name in ("arms", "features", "memory_mb"):
            if not 0 < getattr(self, name) < float("inf"):
                raise InputError(f"{name}: expected a limit above 0, found {getattr(self, name)}.")

    @property
    def memory_bytes(self) -> int:
        return int(self.memory_mb * 2**20)
