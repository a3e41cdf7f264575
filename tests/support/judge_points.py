"""The judge's opinions on claims about points: `correlation`, `nonnegative`, `short_variance` and `hjm`.

Each is tried at ordinary points, and on and beside every number that the spec mentions. A failure counts if it fills an
open set, or if the process rests there. It does not if the process leaves at once. Otherwise the judge cannot tell.
"""

import functools
import itertools
import random

import feller
from feller import NEAR, NEARER, all_of
from numeric_spec import TINY, Spec, attempt, cancelled, mp, names_in

BESIDE = mp.mpf("1.2345e-7")
SIDES = (-1, 1)


class PointJudge:
    """`suspects` are points to try as well, such as witnesses. They are judged like any other."""

    reader = Spec

    def __init__(self, text, values=None, suspects=()):
        self.spec = spec = self.reader(text, values)
        self.random = random.Random(0)
        self.ordinary = [spec.ordinary_point(self.random) for _ in range(8)]
        spec.take_limit(self.ordinary[0])
        self.suspects = [self.ordinary[0] | {k: mp.mpf(v) for k, v in p.items() if k in spec.ends} for p in suspects]
        self._closure = functools.partial(type(self), text, values)
        self._answers, self._broken = {}, {}

    def __call__(self, check):
        if check not in self._answers:
            self._answers[check] = attempt(getattr(self, check))
        return self._answers[check]

    def _places(self, name):
        return [*self.spec.edges(name), *(end.at for end in self.spec.ends[name] if mp.isfinite(end.at))]

    def _open_points(self, names):
        """Points that each stand for an open set."""
        points = list(self.ordinary)
        early = {"t": BESIDE / 3, "x": BESIDE / 7}
        for name in sorted(names & self.spec.ends.keys()):
            places = [place + side * BESIDE for place in self._places(name) for side in SIDES]
            for place in [*places, mp.mpf("-61.3"), mp.mpf("61.3")]:
                base = self.random.choice(self.ordinary)
                points.append((base | early if name in early else base) | {name: place})
        for suspect in self.suspects:
            for _ in range(8):
                points.append({k: v + BESIDE * self.random.uniform(-1, 1) * (abs(v) or 1) for k, v in suspect.items()})
        return filter(self.spec.allows, points)

    def _special_points(self, names):
        """Points with one variable at an edge or an end, and corners; each with the variables that are special."""
        names = sorted(names & self.spec.sdes.keys())
        moves = [{name: place} for name in names for place in self._places(name)]
        corners = itertools.product(*([end.at for end in self.spec.ends[name] if end.closed] for name in names))
        moves += [dict(zip(names, corner, strict=True)) for corner in corners if len(corner) > 1]
        points = [(self.ordinary[0] | move, list(move)) for move in moves]
        return [(point, special) for point, special in points if self.spec.allows(point)]

    def _line(self, name, point, tilt=None):
        """One variable's drift and variance rate, with the others held fixed. `tilt` changes the measure."""
        return lambda z: (self._drift(name, point | {name: z}, tilt), self.spec.variance_rate(name, point | {name: z}))

    def _drift(self, name, point, tilt):
        drift = self.spec.drift(name, point)
        return drift + self.spec.covariance(self.spec.noise(name, point), tilt(point), point) if tilt else drift

    def _leaves_at_once(self, name, point):
        line, place = self._line(name, point), point[name]
        around = [place + side * NEARER for side in (-1, 0, 1)]
        values = [attempt(line, z) for z in around if self.spec.allows(point | {name: z})]
        if None in values:
            return False
        if len(values) == 3 and all(variance > 1e-9 for _, variance in values):
            return True
        pushed = any(all(drift * side > 1e-9 for drift, _ in values) for side in SIDES)
        return pushed and all(variance < 1e-25 for _, variance in values)

    def _everywhere(self, holds, texts, null_sets_count=False):
        names = frozenset().union(*map(names_in, texts))
        if not all(attempt(holds, point) for point in self._open_points(names)):
            return False
        for point, special in self._special_points(names):
            if not attempt(holds, point) and (
                null_sets_count or not any(self._leaves_at_once(n, point) for n in special)
            ):
                return None
        return True

    def correlation(self):
        spec = self.spec

        def holds(point):
            rho = {pair: spec.correlation(*pair, point) for pair in itertools.combinations(spec.drivers, 2)}
            minors = [1 - value**2 for value in rho.values()]
            for a, b, c in itertools.combinations(spec.drivers, 3):
                three = rho[a, b], rho[a, c], rho[b, c]
                minors.append(1 + 2 * mp.fprod(three) - mp.fsum(value**2 for value in three))
            return all(minor > -TINY for minor in minors)

        answer = self._everywhere(holds, spec.correlations.values())
        return None if answer and len(spec.drivers) > 3 else answer

    def nonnegative(self):
        text = self.spec.curve or self.spec.variance
        answer = self._everywhere(lambda point: self.spec.value(text, point) > -TINY, [text], null_sets_count=True)
        return answer and all_of(self._has_no_pole(text, name) for name in ("t", "x") if name in names_in(text))

    def _has_no_pole(self, text, name):
        """None if it has: the claim is then open to two readings."""
        early = self.ordinary[0] | {"t": mp.zero, "x": mp.zero}
        values = [attempt(self.spec.value, text, early | {name: place}) for place in self._places(name)]
        return True if all(value is not None and value > -TINY for value in values) else None

    def short_variance(self):
        spec = self.spec
        texts = [text for text in (spec.curve, spec.variance) if text]

        def holds(point):
            point = point | {"x": mp.zero}
            values = [spec.value(text, point) for text in texts]
            if "S" in spec.sdes:
                if not point["S"]:
                    return False
                values.append(spec.variance_rate("S", point) / point["S"] ** 2)
            return not any(cancelled([values[0], -value]) for value in values[1:])

        return self._everywhere(holds, [*texts, spec.sdes.get("S", "")])

    def hjm(self):
        spec = self.spec
        curve, names = functools.partial(spec.value, spec.curve), names_in(spec.curve)

        def holds(point):
            return not spec.drift_of(curve, point, names)

        texts = [spec.curve, *(sde for name, sde in spec.sdes.items() if name in names)]
        answer = self._everywhere(holds, texts)
        if answer is None and spec.stratonovich and "S" in spec.sdes:
            for end in spec.ends["S"]:
                rests = end.closed and feller.reached(self._line("S", self.ordinary[0]), end)
                if rests and attempt(holds, self.ordinary[0] | {"S": end.at}) is False:
                    return False
        return answer if answer is False else all_of([answer, *self._joins(curve, names)])

    def _joins(self, curve, names):
        """Whether the curve is continuous as time passes, and has no kink that noise would turn into a local time."""
        spec, point = self.spec, self.ordinary[0]
        for name in sorted(names & spec.ends.keys()):
            for edge in spec.edges(name):

                def along(shift, name=name, edge=edge):
                    other = {"t": "x", "x": "t"}.get(name)  # the maturity stays where it is
                    return curve(point | {name: edge + shift} | ({other: point[other] - shift} if other else {}))

                if not spec.allows(point | {name: edge}):
                    continue
                jumps = abs(along(NEARER) - along(-NEARER)) > 1e-6
                if abs(along(NEARER)) > 1e6 * (1 + abs(along(BESIDE))) or (attempt(along, 0) is None and not jumps):
                    yield None
                elif name in ("t", "x"):
                    yield not jumps
                elif jumps or abs(along(2 * NEAR) - along(NEAR) - along(-NEAR) + along(-2 * NEAR)) > 1e-9 * NEAR:
                    noisy = all(
                        spec.variance_rate(name, point | {name: edge + side * NEAR}) > 1e-9 for side in (-1, 0, 1)
                    )
                    yield False if noisy else None
