"""Hedges of least variance in Merton's model, from its Poisson series and with none of volspec's code."""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import stats

COUNTS = np.arange(60)  # of jumps


class Exact(NamedTuple):
    stock: float
    notional: float
    minimum_variance_delta: float
    residual_variance: float
    stock_alone_variance: float
    unhedged_variance: float


@attrs.frozen
class Merton:
    sigma: float
    lam: float
    mu: float
    delta: float
    spot: float = 100.0
    rate: float = 0.03
    dividend: float = 0.01

    @property
    def values(self):
        return {"sigma": self.sigma, "lam": self.lam, "mu": self.mu, "delta": self.delta}

    def growth(self, power=1):
        """E exp(power J)."""
        return np.exp(power * self.mu + (power * self.delta) ** 2 / 2)

    def call(self, strike, years, shift=0.0, spread=0.0, is_digital=False):
        """The price and delta, if a normal number with this mean and variance is first added to the log spot."""
        chances = stats.poisson.pmf(COUNTS, self.lam * years) * np.exp(-self.rate * years)
        variances = self.sigma**2 * years + COUNTS * self.delta**2 + spread
        carry = (self.rate - self.dividend - self.lam * (self.growth() - 1)) * years + spread / 2
        forwards = self.spot * np.exp(np.asarray(shift)[..., None] + carry) * self.growth() ** COUNTS
        below = (np.log(forwards / strike) - variances / 2) / np.sqrt(variances)
        if is_digital:
            return stats.norm.cdf(below) @ chances, stats.norm.pdf(below) / np.sqrt(variances) @ chances / self.spot
        shares = forwards * stats.norm.cdf(below + np.sqrt(variances))
        return (shares - strike * stats.norm.cdf(below)) @ chances, shares @ chances / self.spot

    def least_variance_delta(self, strike, years):
        """In closed form: weighted by exp(J), the jump is normal again."""
        (price, delta), square = self.call(strike, years), self.delta**2
        plain, tilted = (self.call(strike, years, mean, square)[0] for mean in (self.mu, self.mu + square))
        with_jumps = self.growth() * (tilted - price) - (plain - price)
        own = self.sigma**2 + self.lam * (self.growth(2) - 2 * self.growth() + 1)
        return (self.sigma**2 * self.spot * delta + self.lam * with_jumps) / (self.spot * own)

    def variance_call(self, strike, years, accrued):
        """The sum of n squared jumps is a noncentral chi-square, and the mean beyond a level is one of its kin's."""
        level = (strike**2 * years - self.sigma**2 * years - np.asarray(accrued)[..., None]) / self.delta**2
        counts = COUNTS[1:25]
        centre = counts * (self.mu / self.delta) ** 2

        def beyond(more):
            return stats.ncx2.sf(level, counts + more, centre)

        excess = counts * beyond(2) + centre * beyond(4) - level * beyond(0)
        chances = stats.poisson.pmf(COUNTS[:25], self.lam * years)
        mean = chances[0] * np.maximum(-level[..., 0], 0) + excess @ chances[1:]
        return np.exp(-self.rate * years) * self.delta**2 * mean / years

    def hedge(self, after, delta, swap):
        """Of a claim whose price is `after(J)` just after a jump, with the stock and a swap of that maturity."""
        scores = np.linspace(-9, 9, 6001)
        sizes, rates = self.mu + self.delta * scores, self.lam * stats.norm.pdf(scores) * (scores[1] - scores[0])
        jumps = [after(sizes) - after(0.0), self.spot * np.expm1(sizes), np.exp(-self.rate * swap) * sizes**2 / swap]
        loadings = self.sigma * self.spot * np.array([delta, 1, 0])
        covariance = np.outer(loadings, loadings) + (rates * jumps) @ np.transpose(jumps)
        whole, with_claim = covariance[0, 0], covariance[0, 1:]
        holdings, alone = np.linalg.solve(covariance[1:, 1:], with_claim), with_claim[0] / covariance[1, 1]
        return Exact(*holdings, alone, whole - holdings @ with_claim, whole - alone * with_claim[0], whole)

    def hedge_of_call(self, strike, years, swap, is_digital=False):
        _, delta = self.call(strike, years, is_digital=is_digital)
        return self.hedge(lambda size: self.call(strike, years, size, is_digital=is_digital)[0], delta, swap)

    def hedge_of_variance_call(self, strike, years, swap):
        return self.hedge(lambda size: self.variance_call(strike, years, np.square(size)), 0.0, swap)


def misses(found, exact):
    """Each figure's distance from the exact one, in stated errors."""
    values = {"notional": found.variance_notionals[..., 0]} | {name: getattr(found, name) for name in found.errors}
    errors = {"notional": found.notional_errors[..., 0]} | found.errors
    return np.array([abs(values[name] - truth) / errors[name] for name, truth in exact._asdict().items()])
