"""The judge of specs with jumps. It shares no code with volspec, and has no closed form for any law.

Where jumps are rare near an end, the diffusion between them decides. Where they are not, the judge looks at the mean
and the variance of the change in the logarithm of the distance, at two points very far out.
"""

import functools
import itertools
import tomllib

import feller
from feller import all_of
from judge import Judge
from numeric_spec import attempt, mp, names_in

from .numeric import JumpSpec, roughly

DEPTHS = (40, 80)  # logarithms of the distance


def judge_of(text, values=None, suspects=()):
    return (JumpJudge if "jumps" in tomllib.loads(text) else Judge)(text, values, suspects)


def _one(_point):
    return mp.one


class JumpJudge(Judge):
    reader = JumpSpec

    def hjm(self):
        spec = self.spec
        curve, names = functools.partial(spec.value, spec.curve), names_in(spec.curve)
        return self._at_some_points(lambda point: not spec.drift_with_jumps(curve, point, names))

    def short_variance(self):
        spec = self.spec

        def holds(point):
            squares = [spec.rate(j, lambda after: mp.log(after["S"] / point["S"]) ** 2, point) for j in spec.jumps]
            between = spec.variance_rate("S", point) / point["S"] ** 2
            return not roughly([between, *squares, -spec.value(spec.curve, point | {"x": mp.zero})])

        return self._at_some_points(holds)

    def _at_some_points(self, holds):
        """Quadratures are dear, and the identities of these specs have no pieces."""
        return all(attempt(holds, point) for point in [*self.ordinary[:3], self.ordinary[0] | {"x": mp.mpf("1e-3")}])

    def invariance(self):
        spec = self.spec

        def lands_within(point):
            live = [jump for jump in spec.jumps if spec.intensity(jump, point) > 0]
            return all(spec.allows(after) for jump in live for after in spec.landings(jump, point))

        landings = self._everywhere(lands_within, spec.texts)
        return landings and super().invariance()

    def _holds_at_end(self, name, end, point):
        if end.closed or self._is_rare(name, end, point, _one):
            return super()._holds_at_end(name, end, point)
        reached = self._swept(name, end, point, _one)
        return None if reached is None else not reached

    def _is_rare(self, name, end, point, price):
        def rate(depth):
            at = point | {name: feller.toward(end, depth)}
            return mp.fsum(self.spec.rate(jump, price, at) for jump in self.spec.moving(name)) / price(at)

        near, far = map(rate, DEPTHS)
        return far <= 1.01 * near

    def _swept(self, name, end, point, price):
        """Whether frequent jumps and the diffusion together carry the variable to the end."""
        near, far = (self._far_out(name, end, point | {name: feller.toward(end, d)}, price) for d in DEPTHS)
        (near_drift, _), (drift, variance) = near, far
        if max(abs(drift), variance) < 1e4:
            return False
        if variance > 1e4 * abs(drift):
            return None
        return False if drift < 0 else (drift > 1e3 * abs(near_drift) or None)

    def _far_out(self, name, end, point, price):
        """The drift and the variance rate of the logarithm of the distance, under the measure of `price`."""
        spec, level = self.spec, price(point)

        def depth(at):
            gap = end.outward * at[name]
            return -mp.log(abs(at[name] - end.at)) if mp.isfinite(end.at) else mp.log(max(gap, 1))

        def moment(power):
            here = depth(point)
            jumps = spec.moving(name)
            return [spec.rate(j, lambda at: price(at) * (depth(at) - here) ** power, point) / level for j in jumps]

        gap = point[name] - (end.at if mp.isfinite(end.at) else 0)
        sign = -1 if mp.isfinite(end.at) else 1
        drift, variance = self._line(name, point, None if price is _one else self._tilt(price))(point[name])
        terms = [sign * drift / gap, -sign * variance / gap**2 / 2, *moment(1)]
        return roughly(terms), variance / gap**2 + mp.fsum(moment(2))

    def stock_martingale(self):
        spec = self.spec
        if not self._at_some_points(lambda point: not spec.drift_with_jumps(lambda at: at["S"], point, {"S"})):
            return False
        return super().stock_martingale()

    def _martingale(self, price, bases):
        spec, tilt = self.spec, self._tilt(price)
        if not (exists := self._exists()):
            return exists

        def change(point):
            """Enough of the change of measure to see what it depends on. Rounded, since it comes of quadratures."""
            level = price(point)
            sizes = {j: spec.rate(j, lambda after: abs(price(after) / level - 1), point) for j in spec.jumps}
            return tilt(point) | {jump: mp.mpf(f"{float(size):.7g}") for jump, size in sizes.items()}

        if not (names := sorted(self._behind(change))):
            return True
        if len(names) > 1:
            return all_of(self._grows_linearly(names, base, tilt, price) or None for base in bases)
        if spec.domain:
            return None
        (name,) = names
        ends = itertools.product(spec.ends[name], bases)
        return all_of(self._is_kept(name, end, point, price) for end, point in ends)

    def _depends(self, tilt, name):
        points = [self.ordinary[0] | {name: mp.mpf(value)} for value in (0.05, 0.7, 61.3)]
        first, *others = (attempt(tilt, point) for point in points if self.spec.allows(point))
        return not first or any(not at or any(roughly([first[key], -at[key]]) for key in first) for at in others)

    def _is_kept(self, name, end, point, price):
        if self._is_rare(name, end, point, price) and self._is_rare(name, end, point, _one):
            return self._end_is_kept(name, end, point, self._tilt(price))
        if self._is_rare(name, end, point, price) and end.closed:
            return None
        reached = self._swept(name, end, point, price)
        return None if reached is None else not reached

    def _grows_linearly(self, names, base, tilt, price=_one):
        """Khasminskii's test with 1 + |z|**2, to which the jumps add their mean change."""
        spec = self.spec

        def size(point):
            return 1 + mp.fsum(point[name] ** 2 for name in names)

        for point in self._far_points(names, base, 32):
            before, level = size(point), price(point)
            terms = [2 * point[n] * self._drift(n, point, tilt) + spec.variance_rate(n, point) for n in names]
            terms += [spec.rate(j, lambda at, b=before: price(at) * (size(at) - b), point) / level for j in spec.jumps]
            is_near = before < 1000
            if mp.fsum(terms) > 1000 * before or (is_near and any(spec.intensity(j, point) > 1e6 for j in spec.jumps)):
                return False
        return True
