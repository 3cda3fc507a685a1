"""An exercise rule by regression on simulated paths (Longstaff and Schwartz, 2001)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratesfw.foundation.arrays import Floats, Ints

_KNOTS = np.array([-2.0, -1.25, -0.6, 0.0, 0.6, 1.25, 2.0])  # in standard deviations of the main variable
_REACH = 4.0


class Samples(NamedTuple):
    """By date and path, all deflated to today."""

    variables: Floats  # what is known on the date, by variable first; the first is the main one
    delivered: Floats  # the flows that exercise would bring, as they turn out
    unit_fee: Floats

    @classmethod
    def joined(cls, blocks: list["Samples"]) -> "Samples":
        return cls(*(np.concatenate(tables, axis=-1) for tables in zip(*blocks, strict=True)))


@dataclass(frozen=True, eq=False)
class _Fit:
    """The gain from exercise on one date, in units of its fee, as a function of what is known then."""

    mean: Floats
    whitening: Floats  # to standardised variables that are not collinear, the main one first
    coefficients: Floats
    factors: int

    @classmethod
    def of(cls, variables: Floats, gain: Floats, factors: int) -> "_Fit":
        mean, rows = variables.mean(axis=1, keepdims=True), list[Floats]()
        centred = variables - mean
        for row, own in zip(np.eye(len(variables)), centred, strict=True):
            for earlier in rows:
                row = row - earlier * np.mean((earlier @ centred) * own)
            if (left := (row @ centred).std()) > 1e-6 * own.std() + 1e-13:
                rows.append(row / left)
        whitening = np.reshape(rows, (-1, len(variables)))
        basis = _basis(whitening @ centred, factors)
        return cls(mean, whitening, np.linalg.lstsq(basis @ basis.T, basis @ gain, rcond=1e-11)[0], factors)

    def gain(self, variables: Floats) -> Floats:
        return np.asarray(self.coefficients @ _basis(self.whitening @ (variables - self.mean), self.factors))


def _basis(variables: Floats, factors: int) -> Floats:
    """A quadratic spline in the main variable; and each other one, its square, and its product with the main one.

    With several factors the second variable matters as much, and has a spline and more products too.
    """
    ones = np.ones((1, variables.shape[1]))
    if not len(variables):
        return ones
    main, others = np.clip(variables[:1], -_REACH, _REACH), np.clip(variables[1:], -_REACH, _REACH)
    rows = [ones, main, main**2, np.maximum(main - _KNOTS[:, None], 0.0) ** 2, others, others**2, others * main]
    if factors > 1 and len(second := others[:1]):
        both = main * second
        rows += [np.maximum(second - _KNOTS[:, None], 0.0) ** 2, both * main, both * second]
        rows += [both * main**2, both**2, both * second**2]
    return np.vstack(rows)


@dataclass(frozen=True, eq=False)
class ExerciseRule:
    fees: Floats  # by date and party, and infinite where that party has no right
    fits: list[_Fit]
    thresholds: Floats  # the fees, but infinite where the fit's choices lost money on its own paths

    @classmethod
    def learnt(cls, fees: Floats, samples: Samples, factors: int) -> "ExerciseRule":
        fits, thresholds, value = [], fees.copy(), np.zeros(samples.delivered.shape[1])
        for date in reversed(range(len(fees))):
            variables, delivered, unit_fee = samples.variables[:, date], samples.delivered[date], samples.unit_fee[date]
            fits.append(_Fit.of(variables, (delivered - value) / unit_fee, factors))
            for party, exercises in enumerate(_decisions(fits[-1].gain(variables), fees[date])):
                exercised, sign = delivered[exercises] - fees[date, party] * unit_fee[exercises], 1 - 2 * party
                if sign * (exercised - value[exercises]).sum() < 0:
                    thresholds[date, party] = sign * np.inf
                else:
                    value[exercises] = exercised
        return cls(fees, fits[::-1], thresholds)

    def exercise(self, samples: Samples) -> tuple[Ints, Ints]:
        """For each path, the number of the date of exercise, or the number of dates if there is none; and the party."""
        size = samples.delivered.shape[1]
        when, who, held = np.full(size, len(self.fees)), np.zeros(size, dtype=np.int64), np.arange(size)
        for date, (fit, thresholds) in enumerate(zip(self.fits, self.thresholds, strict=True)):
            decisions = _decisions(fit.gain(samples.variables[:, date, held]), thresholds)
            for party, exercises in enumerate(decisions):
                when[held[exercises]], who[held[exercises]] = date, party
            held = held[~(decisions[0] | decisions[1])]
        return when, who

    def applied(self, samples: Samples) -> tuple[Floats, Floats]:
        """The option's value on each path; and by date and party, the number of paths on which it is exercised."""
        when, who = self.exercise(samples)
        value, counts, paths = np.zeros(len(when)), np.zeros(self.fees.shape), np.flatnonzero(when < len(self.fees))
        when, who = when[paths], who[paths]
        value[paths] = samples.delivered[when, paths] - self.fees[when, who] * samples.unit_fee[when, paths]
        np.add.at(counts, (when, who), 1.0)
        return value, counts


def _decisions(gain: Floats, fees: Floats) -> tuple[Floats, Floats]:
    return gain > fees[0], gain < fees[1]
