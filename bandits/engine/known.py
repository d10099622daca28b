"""Which of a context's features a model had met, at one moment."""

import numpy as np

from bandits.engine.single import encode
from bandits.features import Context
from bandits.models.base import Model
from bandits.point import product_keys

_FEATURELESS = [{"id": "any", "features": {}}]


class KnownFeatures:
    def __init__(self, model: Model) -> None:
        indexes = model.indexes()
        # A shared model knows a feature by its product with an arm's constant.
        self._paired = "features" not in indexes
        index = indexes.get("products" if self._paired else "features")
        self._keys = None if index is None else np.sort(index.keys[: index.filled[0]])

    def of(self, context: Context) -> dict[str, bool]:
        """Whether each feature is known, by name. Nothing, if the model ignores the context."""
        if self._keys is None:
            return {}
        batch, names, _ = encode(context, _FEATURELESS, self._paired)
        keys = product_keys(batch, 0, 0) if self._paired else batch.feature_keys
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return dict(zip(names, (self._keys[places] == keys).tolist(), strict=False))
