"""The storms behind the maxima observed at some stations, by a particle filter.

All values are logarithms. At the stations a storm is ``y = drift + factor @ e`` with a lower
triangular `factor`: ``e[0]`` is its value at the first station, where storms have the intensity
``exp(-e[0])``, and the other *innovations* `e` are standard normal. So a storm can be revealed one
station at a time. A *particle* is a set of storms that explains the stations so far.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from .._runtime.checks import Floats, Ints
from .._runtime.progress import Report, silent

LOG_ROOT = math.log(2 * math.pi) / 2
ABSENT = -1e100  # the first value of a storm that a particle does not have
TINY = -700.0  # a logarithm of no account, from which exp is spared a slow underflow
SHARING = 4  # particles for each candidate of a new storm


class StormLaw(NamedTuple):
    """The law of one storm at the stations."""

    drift: Floats
    factor: Floats


class Pass(NamedTuple):
    """What one run of the filter finds."""

    storms: Floats  # (storms, stations): each attains z somewhere, and exceeds it nowhere
    log_mass: float  # its exp is unbiased for the density of z, divided by exp(-V(z))
    effective: float  # the least effective number of particles at any station


def filter_storms(
    law: StormLaw, z: Floats, particles: int, rng: Generator, report: Report = silent
) -> Pass:
    """Draw the storms that attain `z`, with a bias that falls like ``1 / particles``."""
    pool, pool_weights = candidates(law, z, -(-particles // SHARING), rng)
    e = np.zeros((particles, 1, len(z)))  # by particle, storm and station
    e[:, 0, 0], count = z[0], np.ones(particles, int)
    log_mass, effective, everyone = -z[0], float(particles), np.arange(particles)
    for n in range(1, len(z)):
        if count.max() == e.shape[1]:
            e = np.concatenate([e, np.zeros((particles, 2, len(z)))], axis=1)
            e[:, -2:, 0] = ABSENT
        sd = law.factor[n, n]
        mean = law.drift[n] + e.reshape(-1, len(z))[:, :n] @ law.factor[n, :n]
        t = ((z[n] - mean) / sd).reshape(particles, -1)  # the innovation that would attain z[n]
        below = log_below(t)

        # The rate at which each storm attains z[n]. A new storm takes the first free place.
        log_rates = -t * t / 2 - below - (LOG_ROOT + math.log(sd))
        chances, log_new = normalise(pool_weights[n])
        log_rates[everyone, count] = log_new - z[n]
        top = log_rates.max(axis=1)
        rates = np.exp(np.maximum(log_rates - top[:, None], TINY)).cumsum(axis=1)

        weights, log_mean = normalise(below.sum(axis=1) + top + np.log(rates[:, -1]))
        log_mass, effective = log_mass + log_mean, min(effective, 1 / float(weights @ weights))
        dead, parents = resample(weights, rng)
        for array in (e[:, :, :n], count, t, rates):
            array[dead] = array[parents]

        chosen = (rates < rates[:, -1:] * (1 - rng.random((particles, 1)))).sum(axis=1)
        e[:, :, n] = normal_below(t, rng)
        e[everyone, chosen, n] = t[everyone, chosen]
        new = np.flatnonzero(chosen == count)
        picks = chances.cumsum()[:-1].searchsorted(rng.random(len(new)))
        e[new, count[new]] = pool[n, picks]
        count[new] += 1
        report(0)
    one = rng.integers(particles)
    return Pass(law.drift + e[one, : count[one]] @ law.factor.T, float(log_mass), effective)


def candidates(law: StormLaw, z: Floats, size: int, rng: Generator) -> tuple[Floats, Floats]:
    """For each station `n`, `size` storms that attain ``z[n]`` and stay below `z` before it.

    Each is a bridge: its innovations are drawn in turn, given that it ends at ``z[n]``, and cut off
    so that it stays below. Its weight is the product of the chances that were left, so the mean
    weight estimates the chance of staying below. Return the innovations and the log weights.
    """
    drift, factor = law
    e, log_weights = np.zeros((len(z), size, len(z))), np.zeros((len(z), size))
    left = np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1]  # the variance still to come
    way = np.repeat((z - drift)[:, None], size, axis=1)  # what the innovations must add up to
    for i in range(len(z) - 1):
        later = slice(i + 1, None)
        share, rest = factor[later, i, None], left[later, i + 1, None]
        if i == 0:  # exp(-e) stands in for the normal density
            mean, sd = way[later] - rest, np.sqrt(rest)
        else:
            mean, sd = way[later] * share / (rest + share**2), np.sqrt(rest / (rest + share**2))
        bound = (z[i] - drift[i] - e[later, :, :i] @ factor[i, :i]) / factor[i, i]
        t = (bound - mean) / sd
        log_weights[later] += log_below(t)
        e[later, :, i] = drawn = mean + sd * normal_below(t, rng)
        way[later] -= share * drawn
    each = np.arange(len(z))
    e[each, :, each] = way / factor.diagonal()[:, None]
    return e, log_weights


def exceedances(gamma: Floats, law: StormLaw, z: Floats, size: int, rng: Generator) -> Floats:
    """Draws whose mean is ``V(z)``, the mean number of storms that exceed `z` somewhere.

    Count each storm at every station, with its share of ``sum(exp(y - z))`` there.
    """
    rates = np.exp(-z)
    homes = rng.choice(len(z), size, p=rates / rates.sum())
    y = rng.standard_normal((size, len(z))) @ law.factor.T - gamma[homes] / 2 - z
    return rates.sum() * np.exp(y.max(axis=1) - logsumexp(y, axis=1))


def normalise(log_weights: Floats) -> tuple[Floats, float]:
    """The weights with sum 1, and the logarithm of their mean."""
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    total = weights.sum()
    return weights / total, top + math.log(total / len(weights))


def resample(weights: Floats, rng: Generator) -> tuple[Ints, Ints]:
    """Systematic resampling, in place: the particles that die, and those copied over them."""
    size = len(weights)
    drawn = weights.cumsum()[:-1].searchsorted((np.arange(size) + rng.random()) / size)
    dead = np.flatnonzero(np.bincount(drawn, minlength=size) == 0)
    return dead, drawn[1:][drawn[1:] == drawn[:-1]]


def log_below(t: Floats) -> Floats:
    """``log Phi(t)``. Most storms are so far under an observation that it is 0 but for rounding."""
    out, near = np.zeros(t.shape), t < 8.3
    out[near] = log_ndtr(t[near])
    return out


def normal_below(t: Floats, rng: Generator) -> Floats:
    """Standard normal variates, given that they lie below `t`."""
    x = rng.standard_normal(t.shape)
    over = x >= t
    cut = t[over]
    x[over] = ndtri_exp(log_ndtr(cut) - rng.standard_exponential(len(cut)))
    return x
