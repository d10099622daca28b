"""What the settings of every kind of policy have in common."""

from abc import abstractmethod
from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from bandits.models.base import Model
from bandits.policies.choice import Chooser, Greedy, Rule

Kappa = Annotated[float, Field(ge=0, le=1e12, description="κ: the weight of the confidence term.")]
RidgeWeight = Annotated[float, Field(ge=1e-9, le=1e12, description="λ: the regularisation.")]
HalfLife = Annotated[
    float | None,
    Field(ge=1, le=1e15, description="The number of lessons after which one counts for half."),
]


class Settings(BaseModel):
    """A kind of policy, with its keys as fields.

    A policy is a *model*, which learns, a *rule*, which turns the model's predictions into scores,
    and a *chooser*, which turns those into probabilities.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    kind: str
    learns: ClassVar[bool] = True
    needs_scaled_features: ClassVar[bool] = False
    adapts_to_width: ClassVar[bool] = False

    @abstractmethod
    def build(self, seed: int) -> tuple[Rule, Model]:
        """The rule, and a model that has learned nothing."""

    @property
    def chooser(self) -> Chooser:
        return Greedy()

    @property
    def own_exploration(self) -> float:
        """The share of choices that the policy itself spreads evenly over the arms."""
        return 0.0

    @property
    def needs_arm_features(self) -> bool:
        return False

    @property
    def reads_arm_features(self) -> bool:
        """Whether it uses the arms' features where they are given."""
        return self.needs_arm_features

    @property
    def lessons_to_halve(self) -> float | None:
        return getattr(self, "half_life", None)

    @property
    def spec(self) -> str:
        """The shortest spec that gives these settings."""
        changed = self.model_dump(exclude_defaults=True, exclude={"kind"})
        pairs = ",".join(
            f"{key}={repr(value).removesuffix('.0') if isinstance(value, float) else value}"
            for key, value in changed.items()
        )
        return f"{self.kind}:{pairs}" if pairs else self.kind


class LinearSettings(Settings):
    """A policy built on ridge regression."""

    needs_scaled_features: ClassVar[bool] = True

    ridge: RidgeWeight = 1.0
    model: str = "disjoint"
    half_life: HalfLife = None

    @property
    def needs_arm_features(self) -> bool:
        return self.model != "disjoint"
