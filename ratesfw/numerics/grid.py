"""A uniform grid for a standard normal state: its transitions, its interpolation, and integrals up to a kink."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from ratesfw.foundation.arrays import Floats, Ints, Sparse
from ratesfw.numerics.laws import density

_CELL = np.arange(-3, 5)  # the nodes that interpolate within the cell from 0 to 1
_LAGRANGE = np.linalg.inv(np.vander(_CELL, increasing=True))  # powers by nodes
_PRIMITIVE = polynomial.polyint(_LAGRANGE)
_POWERS = np.arange(len(_PRIMITIVE))
_WHOLE_CELL = _PRIMITIVE.sum(axis=0)
# The weights of an integral from 0 upwards, less those of simply counting the nodes above 0.
_FROM_NODE = _WHOLE_CELL.cumsum() - (_CELL >= 1)
_STENCIL = np.arange(-4, 5)
_MATCHING = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_KERNEL_REACH = 7.5


class Transition(NamedTuple):
    """For each origin, the nodes that it leads to and their weights."""

    nodes: Ints
    weights: Floats

    def back(self, values: Floats) -> Floats:
        """The expectation, from each origin, of a function of the next state."""
        return np.asarray(np.einsum("ij,ij->i", self.weights, values[self.nodes]))

    def back_each(self, tables: Floats) -> Floats:
        """`back` for each row."""
        return np.asarray(np.einsum("ij,kij->ki", self.weights, tables[:, self.nodes]))

    def forward(self, chances: Floats) -> Floats:
        """Where the chances of the origins lie after the step."""
        return np.bincount(self.nodes.ravel(), (chances[:, None] * self.weights).ravel(), len(chances))

    def matrix(self) -> Sparse:
        """`back` as a sparse matrix, which pays for its set-up when it is applied to many functions."""
        size, width = self.weights.shape
        rows = np.arange(0, size * width + 1, width)
        return sparse.csr_array((self.weights.ravel(), self.nodes.ravel(), rows), shape=(size, size))


class Convolution:
    """A wide Gaussian step from the nodes, without its matrix.

    (y − ρz)² is ρ(y − z)² + (1 − ρ)y² and a term in z alone, which cancels when each node's weights are made to sum to
    one. So the step is a convolution between two scalings.
    """

    def __init__(self, z: Floats, correlation: float) -> None:
        step, variance = z[1] - z[0], 1 - correlation**2
        reach = (1 - correlation) * z[-1] + _KERNEL_REACH * math.sqrt(variance)
        half = min(int(reach / step) + 1, len(z) - 1)
        self._kernel = np.exp(np.arange(-half, half + 1.0) ** 2 * (-0.5 * correlation * step * step / variance))
        self._own = slice(half, half + len(z))
        self._tilt = np.exp(z * z * (-0.5 / (1 + correlation)))
        self._totals = self._smoothed(self._tilt)

    def back(self, values: Floats) -> Floats:
        return np.asarray(self._smoothed(self._tilt * values) / self._totals)

    def forward(self, chances: Floats) -> Floats:
        return np.asarray(self._tilt * self._smoothed(chances / self._totals))

    def _smoothed(self, values: Floats) -> Floats:
        return np.correlate(values, self._kernel, "full")[self._own]


class NormalGrid:
    """Nodes `z`, `step` apart, out to `reach` on both sides."""

    def __init__(self, step: float, reach: float) -> None:
        self.step, self._centre = step, int(np.ceil(reach / step))
        self.z = step * np.arange(-self._centre, self._centre + 1)
        heights = density(self.z)
        self.probabilities = heights / heights.sum()

    def __len__(self) -> int:
        return len(self.z)

    def transition(self, correlation: float, origins: Floats | None = None) -> Transition:
        """The step to the next state from each node, or from as many `origins`."""
        nodes, weights = self.kernels(np.array([correlation]), origins)
        return Transition(nodes[0], weights[0])

    def quickest_step(self, correlation: float, origins: Floats | None = None) -> Transition | Convolution:
        """`transition`, in the form that costs least when it is used once."""
        if origins is None and 1 - correlation**2 >= self.step**2:
            return Convolution(self.z, correlation)
        return self.transition(correlation, origins)

    def dense_transitions(self, correlations: Floats) -> Floats:
        """Many transitions as one array, which is quicker on a small grid."""
        size = len(self)
        result = np.zeros((len(correlations), size * size))
        narrow = np.sqrt(1 - correlations**2) < self.step
        for chosen in (np.flatnonzero(narrow), np.flatnonzero(~narrow)):
            if len(chosen):
                nodes, weights = self.kernels(correlations[chosen])
                places = nodes + size * np.arange(len(chosen) * size).reshape(-1, size, 1)
                result[chosen] = np.bincount(places.ravel(), weights.ravel(), len(chosen) * size**2).reshape(
                    -1, size**2
                )
        return result.reshape(-1, size, size)

    def kernels(self, correlations: Floats, origins: Floats | None = None) -> tuple[Ints, Floats]:
        """For each correlation and node, the nodes that it leads to and their weights.

        The trapezoid rule on a Gaussian at least a step wide is exact to rounding. A narrower one is replaced by the
        nine weights that share its first eight moments.
        """
        width = (np.sqrt(1 - correlations**2) / self.step)[:, None]
        mean = np.multiply.outer(correlations, (self.z if origins is None else origins) / self.step)
        nearest = np.rint(mean).astype(np.int64)
        offset = mean - nearest
        if width.min() < 1:
            moments = [np.ones_like(offset), offset]
            for order in range(1, 8):
                moments.append(offset * moments[-1] + order * width**2 * moments[-2])
            steps, weights = _STENCIL, np.stack(moments, axis=-1) @ _MATCHING
        else:
            reach = int(_KERNEL_REACH * width.max()) + 1
            steps = np.arange(-reach, reach + 1)
            weights = np.square(steps - offset[..., None])
            np.exp(weights * (-0.5 / width**2)[..., None], out=weights)
            weights /= weights.sum(axis=-1, keepdims=True)
        nodes = nearest[..., None] + (steps + self._centre)
        return nodes.clip(0, len(self) - 1, out=nodes), weights

    def interpolate(self, values: Floats, rows: Ints, z: Floats) -> Floats:
        """`values[rows]`, which are smooth, at z. They are flat beyond the last whole stencil."""
        position = np.clip(z / self.step + self._centre, 3, len(self) - 4 - 1e-9)
        cell = position.astype(np.int64)
        weights = polynomial.polyvander(position - cell, 7) @ _LAGRANGE
        return np.asarray(np.einsum("...k,...k->...", weights, values[rows[..., None], cell[..., None] + _CELL]))

    def positive_weights_by_row(self, gains: Floats, correlations: Floats | float = 0.0) -> Floats:
        """`positive_weights` for a table of gains, each row with its own correlation.

        The correction fades out as the correlation grows too high for it, so that values stay smooth for risk.
        """
        positive = gains > 0
        weights = positive.astype(float)
        row, cell = np.nonzero(positive[:, 4:-3] != positive[:, 3:-4])
        stencil = row[:, None], cell[:, None] + 3 + _CELL
        near = gains[stencil]
        coefficients, left, rise = _LAGRANGE @ near.T, near[:, 3], near[:, 4] - near[:, 3]
        root = -left / rise
        for _ in range(5):
            root = np.clip(root - polynomial.polyval(root, coefficients, tensor=False) / rise, 0.0, 1.0)
        kernel_width = np.sqrt(1 - np.broadcast_to(correlations, len(gains))[row] ** 2) / self.step
        share = np.sign(rise) * np.clip((kernel_width - 0.4) / 0.4, 0.0, 1.0)
        np.add.at(weights, stencil, share[:, None] * (_FROM_NODE - root[:, None] ** _POWERS @ _PRIMITIVE))
        return weights

    def positive_weights(self, gain: Floats, correlation: float = 0.0) -> Floats:
        """Weights w such that w·f, summed on the grid, integrates a smooth f over the region where `gain` > 0.

        They are 1 or 0 but for the eight nodes around each boundary, so a kink costs no order of accuracy. Those
        eight overshoot, and only a kernel about a step wide averages that out: if the `correlation` with the state
        before is too high for that, they are 1 or 0 too.
        """
        positive = gain > 0
        weights = positive.astype(float)
        cells = (positive[4:-3] != positive[3:-4]).nonzero()[0] + 3
        if not len(cells) or 1 - correlation**2 < (0.7 * self.step) ** 2:
            return weights
        for cell in cells.tolist():  # seldom more than one, so plain floats are quickest
            near = gain[cell - 3 : cell + 5]
            coefficients, (left, right) = (_LAGRANGE @ near).tolist()[::-1], near[3:5].tolist()
            root = left / (left - right)
            for _ in range(4):  # the chord's slope is near enough to the tangent's, and is never zero
                value = 0.0
                for coefficient in coefficients:
                    value = value * root + coefficient
                root = min(max(root - value / (right - left), 0.0), 1.0)
            correction = _FROM_NODE - root**_POWERS @ _PRIMITIVE
            weights[cell - 3 : cell + 5] += correction if right > left else -correction
        return weights
