"""A uniform grid for two independent standard normals, with exact Gaussian steps by Fourier transform."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads its transforms only when they are used

from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.laws import density
from ratesfw.numerics.state_grid import NEARBY, StateGrid

_REACH = 7.0


class PlaneStep(NamedTuple):
    """z′ is `correlation`·(z + `bond`), plus the noise that keeps it standard."""

    correlation: Floats
    bond: Floats  # the loadings of the bond that matures at the step's end


class PlaneGrid(StateGrid):
    """The state z is standard under the forward measure of its date. `step(earlier, later)` describes the model."""

    def __init__(self, cells: Floats, extra_reach: Floats, step: Callable[[float, float], PlaneStep]) -> None:
        self._step, reaches = step, _REACH + extra_reach
        self._shape = tuple(scipy.fft.next_fast_len(int(2 * size) + 1, real=True) for size in reaches / cells)
        self._cells = 2 * reaches / self._shape
        self._axes = [
            cell * (np.arange(size) - (size - 1) / 2) for cell, size in zip(self._cells, self._shape, strict=True)
        ]
        self._nodes = np.reshape(np.meshgrid(*self._axes, indexing="ij"), (2, -1))
        self._chances = density(self._nodes).prod(axis=0) * self._cells.prod()
        # A table fades out over its last standard deviation, so that it is periodic.
        fades = (
            np.sin(np.pi / 2 * np.minimum(reach - np.abs(z), 1.0)) ** 2
            for reach, z in zip(reaches, self._axes, strict=True)
        )
        self._fade = np.outer(*fades)
        turns = np.meshgrid(scipy.fft.fftfreq(self._shape[0]), scipy.fft.rfftfreq(self._shape[1]), indexing="ij")
        self._frequencies = 2 * np.pi * np.array(turns) / self._cells[:, None, None]
        self._to_spline = 1 / ((2 + np.cos(2 * np.pi * np.array(turns))) / 3).prod(axis=0)

    def shapes(self, time: float, loadings: Floats) -> Floats:
        first, second = self._by_axis(loadings)
        return np.asarray((first[:, :, None] * second[:, None, :]).reshape(len(first), self._nodes.shape[1]))

    def summed(self, time: float, loadings: Floats, amounts: Floats) -> Floats:
        first, second = self._by_axis(loadings)
        return np.asarray(((first.T * amounts[:, None, :]) @ second).reshape(len(amounts), -1))

    def back(self, tables: Floats, later: float, earlier: float) -> Floats:
        """A convolution with the step's noise, and then a cubic spline at the mean that each node leads to."""
        correlation, bond = self._step(earlier, later)
        noise, k = np.eye(2) - correlation @ correlation.T, self._frequencies
        exponent = noise[0, 0] * k[0] ** 2 + 2 * noise[0, 1] * k[0] * k[1] + noise[1, 1] * k[1] ** 2
        waves = scipy.fft.rfft2(tables.reshape(-1, *self._shape) * self._fade)
        splines = scipy.fft.irfft2(waves * (np.exp(-np.clip(exponent, 0, 200) / 2) * self._to_spline), self._shape)
        places = (correlation @ (self._nodes + bond[:, None]) - self._nodes[:, :1]) / self._cells[:, None]
        means = [scipy.ndimage.map_coordinates(own, places, mode="nearest", prefilter=False) for own in splines]
        return np.asarray(means * self.shapes(earlier, bond[:, None]))

    def state_prices(self, time: float) -> Floats:
        return np.asarray(self._chances)

    def moves_by_cell(self, time: float, tables: Floats) -> Floats:
        first, second = np.gradient(tables.reshape(-1, *self._shape), axis=(1, 2))
        return np.asarray(np.sqrt(first**2 + second**2).reshape(tables.shape))

    def arranged(self, time: float, table: Floats) -> tuple[Floats, tuple[int, int]]:
        return table.reshape(self._shape), (NEARBY, NEARBY)

    def moves_over(self, earlier: float, later: float, table: Floats) -> Floats:
        slopes = np.reshape(np.gradient(table.reshape(self._shape), *self._cells), (2, -1))
        # The slopes by the later state give its whole variance, of which these explain a part.
        by_later = np.linalg.pinv(self._step(earlier, later).correlation.T, rcond=1e-3) @ slopes
        return np.asarray(np.sqrt(np.maximum((by_later**2 - slopes**2).sum(axis=0), 0.0)))

    def smoothness(self, earlier: float, later: float) -> float:
        leading = self._step(earlier, later).correlation[0]
        return float(min(np.sqrt(max(1 - leading @ leading, 0.0)) / self._cells[0], 1.0))

    def _by_axis(self, loadings: Floats) -> list[Floats]:
        return [np.exp(-own[:, None] * (z + own[:, None] / 2)) for own, z in zip(loadings, self._axes, strict=True)]
