"""Many small particle swarms, advanced together. The particles never leave the device."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from raysearch.arrays import Array, DeviceArray
from raysearch.search.chart import Chart, Frames

Objective = Callable[[DeviceArray], DeviceArray]
"""From (n, 9) templates to the value to maximise."""

INERTIA = 0.6  # more explores for longer; less settles sooner
PULL = 1.5  # towards a particle's own best place, and towards its swarm's


class Swarms:
    """Positions are (swarm, particle, D) steps in each swarm's frame."""

    def __init__(
        self,
        chart: Chart,
        frames: Frames,
        objective: Objective,
        start: DeviceArray,
        rng: np.random.Generator,
    ) -> None:
        self.chart, self.frames, self.objective, self.rng = chart, frames, objective, rng
        self.xp = xp = chart.device.xp
        self.position, self.velocity = start, xp.zeros_like(start)
        self.best, self.best_value = start, self._evaluate(start)

    def _evaluate(self, steps: DeviceArray) -> DeviceArray:
        def batch(swarms: slice) -> DeviceArray:
            frames = Frames(self.frames.origins[swarms], self.frames.axes[swarms])
            templates = self.chart.templates(self.chart.place(frames, steps[swarms]))
            return self.objective(templates.reshape(-1, 9)).reshape(templates.shape[:2])

        return self.chart.device.in_batches(batch, *steps.shape[:2])

    def _leaders(self) -> tuple[DeviceArray, DeviceArray]:
        index = self.xp.arange(len(self.best)), self.best_value.argmax(axis=1)
        return self.best[index][:, None], self.best_value[index]

    def _go(self, position: DeviceArray) -> None:
        value = self._evaluate(position)
        better = value > self.best_value
        self.position = position
        self.best = self.xp.where(better[..., None], position, self.best)
        self.best_value = self.xp.where(better, value, self.best_value)

    def fly(self) -> None:
        """One step of Kennedy and Eberhart's particle swarm."""
        own, social = PULL * self.rng.random((2, *self.position.shape))
        self.velocity = (
            INERTIA * self.velocity
            + own * (self.best - self.position)
            + social * (self._leaders()[0] - self.position)
        )
        self._go(self.position + self.velocity)

    def scatter(self, spread: float) -> None:
        """Draw the particles afresh around each leader: better than flying, for a few steps."""
        self._go(self._leaders()[0] + spread * self.rng.standard_normal(self.position.shape))

    def leaders(self) -> tuple[Array, Array]:
        """Each swarm's best point and value, on the host."""
        steps, values = self._leaders()
        download = self.chart.device.download
        return download(self.chart.place(self.frames, steps)[:, 0]), download(values)

    def members(self) -> tuple[Array, Array]:
        """Each particle's best point and value, on the host."""
        download = self.chart.device.download
        points = self.chart.place(self.frames, self.best)
        return download(points).reshape(-1, 9), download(self.best_value).ravel()


def peaks(coordinates: Array, values: Array, radius: float) -> Array:
    """Indices of the points with no better one within `radius`, the best first."""
    order = np.argsort(-values.astype(float), kind="stable")
    tree = KDTree(coordinates[order], balanced_tree=False, compact_nodes=False)
    # A few neighbours are enough, and keep the cost linear on a loud source's plateau.
    neighbours = tree.query(coordinates[order], k=8, distance_upper_bound=radius)[1]
    return order[neighbours.min(axis=1) == np.arange(len(order))]
