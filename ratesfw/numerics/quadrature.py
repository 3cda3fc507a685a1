"""Composite Gauss rules, and adaptive integration that finds kinks and jumps, for many integrals at once."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre

from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.numerics.laws import density

Integrand = Callable[[Ints, Floats], Floats]
"""A function of each point's row and position."""

REACH = 10.0  # standard deviations; the mass beyond is 1e-23
_NARROWEST = 1e-13
_MOST_PANELS = 1_000_000


@cache
def _gauss(order: int) -> tuple[Floats, Floats]:
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@cache
def _lobatto(order: int) -> tuple[Floats, Floats]:
    """A rule that includes its ends, so that no jump can hide between an end and the first node."""
    polynomial = legendre.Legendre.basis(order - 1)
    nodes = np.concatenate([[-1.0], np.sort(polynomial.deriv().roots().real), [1.0]])
    return (nodes + 1) / 2, 1 / (order * (order - 1) * polynomial(nodes) ** 2)


def gauss_nodes(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights between consecutive edges, on a new last axis."""
    nodes, weights = _gauss(order)
    widths = np.diff(edges)[..., None]
    return edges[..., :-1, None] + widths * nodes, widths * weights


@cache
def hermite_nodes(order: int) -> tuple[Floats, Floats]:
    """Values of a standard normal and their probabilities, for a smooth function of it."""
    nodes, weights = hermite_e.hermegauss(order)
    return nodes, weights / weights.sum()


class Panels(NamedTuple):
    """Intervals, each of one row's integral."""

    row: Ints
    left: Floats
    right: Floats

    def nodes(self, order: int) -> tuple[Floats, Floats]:
        nodes, weights = _lobatto(order)
        widths = (self.right - self.left)[:, None]
        # The ends move just inside, so that a jump exactly on an edge needs no refinement.
        inset = np.minimum(_NARROWEST, widths / 1e3)
        return self.left[:, None] + inset + (widths - 2 * inset) * nodes, widths * weights

    def integrals(self, function: Integrand, order: int) -> Floats:
        points, weights = self.nodes(order)
        return np.asarray((function(self.row.repeat(order), points.ravel()).reshape(points.shape) * weights).sum(1))

    def halves(self) -> "Panels":
        middle = (self.left + self.right) / 2
        return Panels(np.tile(self.row, 2), np.append(self.left, middle), np.append(middle, self.right))

    def where(self, chosen: Ints) -> "Panels":
        return Panels(*(column[chosen] for column in self))


def refine(function: Integrand, panels: Panels, order: int, tolerance: float) -> Panels:
    """Halve panels until each one's error is below `tolerance` times the size of its row's integral."""
    whole = panels.integrals(function, order)
    allowed = tolerance * np.bincount(panels.row, np.abs(whole))
    settled = []
    while len(whole):
        if len(whole) > _MOST_PANELS:
            raise UnsupportedError("the function is too rough to integrate; is it noisy, or does it jump everywhere?")
        halves = panels.halves()
        parts = halves.integrals(function, order)
        error = np.abs(parts[: len(whole)] + parts[len(whole) :] - whole)
        rough = (error > allowed[panels.row]) & (panels.right - panels.left > _NARROWEST)
        settled.append(panels.where(~rough))
        panels, whole = halves.where(np.tile(rough, 2)), parts[np.tile(rough, 2)]
    return Panels(*map(np.concatenate, zip(*settled, strict=True)))


def smooth_edges(function: Callable[[Floats], Floats], length: float, step: float, order: int) -> Floats:
    """The few points that, with a grid of `step`, cut [0, length] into panels where a Gauss rule is exact."""
    grid = np.arange(0.0, length + step, step)

    def integrand(_: Ints, points: Floats) -> Floats:
        return function(points)

    def integral(left: float, right: float) -> float:
        return float(Panels(np.zeros(1, int), np.array([left]), np.array([right])).integrals(integrand, order + 1)[0])

    # Samples a few hours apart show which steps are rough; only those are looked into.
    fine = np.arange(32 * (len(grid) - 1) + 1) * (step / 32)
    coarse, panels = (Panels(np.zeros(len(points) - 1, int), points[:-1], points[1:]) for points in (grid, fine))
    sums = panels.integrals(integrand, order + 1).reshape(-1, 32).sum(axis=1)
    allowed = 2e-14 * np.abs(sums).sum()
    rough = np.abs(coarse.integrals(integrand, order + 1) - sums) > allowed
    if not rough.any():
        return np.empty(0)
    panels = refine(integrand, panels.where(rough.repeat(32)), order + 1, 1e-14)
    panels = panels.where(panels.left.argsort())
    parts = panels.integrals(integrand, order + 1)
    # Halving leaves a cascade of panels around each kink or jump: join them up again on either side of it.
    edges, left, total = [], 0.0, 0.0
    for start, end, part in zip(panels.left, panels.right, parts, strict=True):
        if start % step == 0:
            left, total = start, 0.0
        elif abs(integral(left, end) - total - part) > allowed:
            edges.append(start)
            left, total = start, 0.0
        total += part
    found = np.array(edges)
    return found[np.diff(found, prepend=-1.0) > 1e-11]


class Nodes(NamedTuple):
    """Points of a standard normal, each of one row, with probability weights and the function's values."""

    row: Ints
    z: Floats
    weight: Floats
    value: Floats


def normal_nodes(function: Integrand, breaks: Floats, searching: bool, tolerance: float = 1e-13) -> Iterator[Nodes]:
    """Nodes on which Σ weight·value is E[function(row, z)], a block of rows at a time.

    `breaks` has a row of known kinks and jumps for each integral. When `searching` for others, the first samples lie
    0.03 standard deviations apart: a spike narrower than that needs its breaks.
    """
    grid = np.linspace(-REACH, REACH, 81 if searching else 21)
    order, block = 9, 64 if searching else 256

    def weighted(rows: Ints, z: Floats) -> Floats:
        return np.asarray(function(rows, z) * density(z))

    for first in range(0, len(breaks), block):
        known = np.clip(breaks[first : first + block], -REACH, REACH)
        edges = np.sort(np.hstack([np.broadcast_to(grid, (len(known), len(grid))), known]))
        rows = np.arange(first, first + len(known)).repeat(edges.shape[1] - 1)
        panels = refine(weighted, Panels(rows, edges[:, :-1].ravel(), edges[:, 1:].ravel()), order, tolerance)
        points, weights = panels.nodes(order)
        row, z = panels.row.repeat(order), points.ravel()
        yield Nodes(row, z, weights.ravel() * density(z), function(row, z))


def crossings(level: Integrand, targets: Floats) -> Floats:
    """The z at which each row's monotone level reaches each of its targets, within the reach of the quadrature."""
    rows, goal = np.arange(len(targets)).repeat(targets.shape[1]), targets.ravel()
    z, step = np.zeros(len(goal)), REACH / 2
    direction = np.sign(level(rows, z + 1) - level(rows, z - 1))
    while step > 1e-15 and len(goal):
        z += step * direction * np.sign(goal - level(rows, z))
        step /= 2
    return z.reshape(targets.shape)
