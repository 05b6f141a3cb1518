"""What is known of the Galaxy's lines in a data set."""

from dataclasses import dataclass, field

import numpy as np

from raysearch.common import Array

CROWDED = 0.1  # the mean `excess` of a band


@dataclass(frozen=True, eq=False)
class Foreground:
    edges: Array = field(default_factory=lambda: np.zeros(2))  # Hz, of the next and of `spectra`
    # The power of lines over the noise's; after cleaning, the share that was weighted away.
    excess: Array = field(default_factory=lambda: np.zeros(1))
    cleaned: Array = field(default_factory=lambda: np.empty((0, 2)))  # ranges of frequency
    binaries: dict[str, Array] = field(default_factory=dict)  # those subtracted
    spectra: Array | None = None  # before and after that, over the model's

    def _total(self, low: float, high: float) -> float:
        total = np.append(0, np.cumsum(self.excess * np.diff(self.edges)))
        return float(np.ptp(np.interp([low, high], self.edges, total)))

    def is_crowded(self, low: float, high: float) -> bool:
        return self._total(low, high) > CROWDED * (high - low)

    def is_clean(self, low: float, high: float) -> bool:
        """Whether lines were sought here, and have gone."""
        high = min(high, self.edges[-1])
        sought = ((self.cleaned[:, 0] <= low) & (high <= self.cleaned[:, 1])).any()
        return bool(sought) and self._total(low, high) == 0
