"""An opinion on each check's claim that shares no code with volspec: True, False, or None for "cannot tell".

`Judge(toml)("invariance")` asks for one. Claims about paths are brought down to one variable at a time, with the others
held fixed, and left to `feller`. True is evidence and not a proof: it suits the small specs of `random_specs`, whose
edges are written as numbers and whose coefficients do not oscillate.
"""

import functools
import graphlib
import itertools

import feller
from feller import NEARER, all_of
from judge_points import BESIDE, SIDES, PointJudge
from numeric_spec import UndefinedError, attempt, cancelled, mp, names_in


class Judge(PointJudge):
    """Adds the claims about paths: `invariance`, `stock_martingale` and `curve_martingale`."""

    def invariance(self):
        spec = self.spec
        if not self("correlation"):
            return None
        faces = all_of(map(self._face_holds, spec.domain))
        if faces is False:
            return False
        alone = all_of(map(self._stays, spec.sdes))
        if alone is False:
            return None if spec.domain else False
        try:
            graphlib.TopologicalSorter({name: spec.inputs(name) for name in spec.sdes}).prepare()
        except graphlib.CycleError:
            alone = alone and (self._grows_linearly(list(spec.sdes), self.ordinary[0], None) or None)
        return all_of([faces, alone])

    def _backgrounds(self, names):
        """Values at which to hold these variables fixed."""
        if not names:
            return self.ordinary[:1]
        points = self.ordinary[:2]
        for name in sorted(names):
            places = [place + side * BESIDE for place in self._breaks(name) for side in SIDES]
            places += [
                end.at - end.outward * BESIDE if mp.isfinite(end.at) else end.outward * 61.3
                for end in self.spec.ends[name]
            ]
            points += [self.ordinary[0] | {name: mp.mpf(place)} for place in places]
        return [point for point in points if self.spec.allows(point)]

    def _breaks(self, name):
        """The edges at which some coefficient jumps or has a pole."""
        spec = self.spec

        def is_break(edge):
            points = [self.ordinary[0] | {name: edge + side * NEARER} for side in (-1, 0, 1)]
            coefficients = [functools.partial(f, each) for f in (spec.drift, spec.variance_rate) for each in spec.sdes]
            for coefficient in [*coefficients, *(functools.partial(spec.correlation, *p) for p in spec.correlations)]:
                values = [attempt(coefficient, point) for point in points]
                if None in values or max(values) - min(values) > 1e-9:
                    return True
            return False

        if name not in self._broken:
            self._broken[name] = list(filter(is_break, spec.edges(name)))
        return self._broken[name]

    def _stays(self, name):
        spec = self.spec
        names = names_in(spec.sdes[name])
        if any(attempt(self._line(name, point), point[name]) is None for point in self._open_points(names)):
            return False
        answers = [self._feeds_safely(other, name) for other in sorted(spec.inputs(name))]
        for point in self._backgrounds(spec.inputs(name)):
            line = self._line(name, point)
            answers += [attempt(self._holds_at_end, name, end, point) for end in spec.ends[name]]
            answers += [attempt(feller.passes, line, edge) for edge in self._breaks(name)]
        return all_of(answers)

    def _holds_at_end(self, name, end, point):
        return feller.holds_at_end(self._line(name, point), end, name == "S")

    def _feeds_safely(self, other, name):
        """Whether the coefficients are locally bounded in another variable, or integrable in time."""
        spec, point = self.spec, self.ordinary[0]

        def drift(z):
            return spec.drift(name, point | {other: z})

        def variance(z):
            return spec.variance_rate(name, point | {other: z})

        places = [(edge, side) for edge in self._breaks(other) for side in SIDES]
        places += [(end.at, -end.outward) for end in spec.ends[other] if end.closed]
        if other != "t":
            return all(feller.bounded(f, *place) for f in (drift, variance) for place in places) or None
        if any(feller.order(variance, *place) <= -1 for place in places):
            return False if name == "S" and not any(end.closed for end in spec.ends["S"]) else None
        return all(feller.order(drift, *place) > -1 for place in places) or None

    def _face_holds(self, relation):
        """On the face, found by bisection, the margin must have no noise and must not fall."""
        spec = self.spec
        margin, answers = functools.partial(spec.margin, relation), []
        for inside in self.ordinary:
            tries = (
                inside | {name: mp.mpf(self.random.gauss(0, 3)) for name in spec.sdes if name != "S"} for _ in range(20)
            )
            outside = next((point for point in tries if margin(point) < 0), None)
            if outside is None:
                continue

            def between(share, inside=inside, outside=outside):
                return {name: value + share * (outside[name] - value) for name, value in inside.items()}

            lower, upper = mp.zero, mp.one
            for _ in range(70):
                middle = (lower + upper) / 2
                lower, upper = (middle, upper) if margin(between(middle)) > 0 else (lower, middle)
            face = between(lower)
            if spec.allows(face):
                noise = spec.noise_of(margin, face)
                drift = spec.drift_of(margin, face, names_in(relation))
                answers.append(bool(spec.covariance(noise, noise, face) < 1e-12 and drift > -1e-12))
        if False in answers:
            return False
        return True if answers and "=" in relation else None

    def stock_martingale(self):
        return self._martingale(lambda point: point["S"], self.ordinary[:1])

    def curve_martingale(self):
        if not self("hjm"):
            return self("hjm")
        return self._martingale(functools.partial(self.spec.value, self.spec.curve), self.ordinary[:2])

    def _martingale(self, price, bases):
        """A local martingale is a true one if the states do not explode under the measure that it defines."""
        spec, tilt = self.spec, self._tilt(price)
        if not (exists := self._exists()):
            return exists  # without a process, a proof would be empty
        if not (names := self._behind(tilt)):
            return True
        timed = any("t" in names_in(text) for text in spec.texts)
        points = self._backgrounds({"t"}) if timed else bases
        if len(names) > 1:
            names = sorted(names)
            return all_of(self._grows_linearly(names, at, tilt) or self._flows_back(names, at, tilt) for at in points)
        if spec.domain:
            return None
        (name,) = names
        return all_of(self._end_is_kept(name, end, point, tilt) for point in points for end in spec.ends[name])

    def _exists(self):
        """In its ranges, or else in their closure."""
        if self("invariance") is not False:
            return self("invariance")
        closure = self._closure()
        closure.spec.close_ranges()
        return closure("invariance")

    def _tilt(self, price):
        def tilt(point):
            level = price(point)
            if not level:
                raise UndefinedError("the price is zero")
            return {driver: loading / level for driver, loading in self.spec.noise_of(price, point).items()}

        return tilt

    def _behind(self, tilt):
        """The variables on which the change of measure depends, directly or not."""
        spec = self.spec
        names = {name for name in spec.sdes if self._depends(tilt, name)}
        for _ in spec.sdes:
            names |= {other for name in names for other in spec.inputs(name)} - {"t"}
        return names

    def _depends(self, tilt, name):
        for point in self._open_points({name}):
            loadings, moved = (attempt(tilt, at) for at in (point, point | {name: self.ordinary[0][name]}))
            if not loadings or not moved or any(cancelled([loadings[key], -moved[key]]) for key in loadings):
                return True
        return False

    def _end_is_kept(self, name, end, point, tilt):
        if not (tilted := feller.reached(self._line(name, point, tilt), end)):
            return None if tilted is None else True
        return feller.reached(self._line(name, point), end)

    def _far_points(self, names, base, depth):
        """Each variable is far out, ordinary, or close to an end. Their sizes differ, so that no sum cancels."""
        choices = []
        for rank, name in enumerate(names):
            ends = self.spec.ends[name]
            far = [feller.toward(end, depth) * (1 if mp.isfinite(end.at) else 1 + rank / 7) for end in ends]
            choices.append([base[name], *far])
        return [base | dict(zip(names, values, strict=True)) for values in itertools.product(*choices)]

    def _grows_linearly(self, names, base, tilt):
        """Khasminskii's test with 1 + |z|**2. The tilt must stay bounded where z does."""
        for point in self._far_points(names, base, 32):
            size = 1 + mp.fsum(point[name] ** 2 for name in names)
            growth = mp.fsum(
                2 * point[n] * self._drift(n, point, tilt) + self.spec.variance_rate(n, point) for n in names
            )
            if growth > 1000 * size or (tilt and size < 1000 and max(map(abs, tilt(point).values())) > 1e6):
                return False
        return True

    def _flows_back(self, names, base, tilt):
        """For factors with constant noise. Where the tilt is huge, the noise is negligible and the drift decides."""
        spec = self.spec
        elsewhere = [point | {"t": base["t"]} for point in self.ordinary]
        if spec.domain or any(spec.noise(name, at) != spec.noise(name, base) for name in names for at in elsewhere):
            return None

        def size(point):
            return mp.fsum(loading**2 for loading in tilt(point).values())

        def flow(point):
            """The speed and the direction of the drift."""
            drifts = [self._drift(name, point, tilt) for name in names]
            speed = max(map(abs, drifts))
            return speed, {name: drift / speed for name, drift in zip(names, drifts, strict=True)}

        def comes_back(point, scale):
            speed, way = flow(point)
            if speed < 1e6 * scale:
                return None
            near, far = (point | {n: point[n] + share * scale * way[n] for n in names} for share in (0.01, 10_000))
            if size(near) < 0.999 * size(point):
                return True
            later_speed, later_way = flow(far)
            is_straight = all(abs(later_way[name] - way[name]) < 1e-4 for name in names)
            speeds_up = size(near) > 1.001 * size(point) and later_speed > 1e6 * speed  # faster than the distance
            return False if is_straight and speeds_up else None

        answers = []
        for corner in self._far_points(names, base, 16)[1:]:
            for scale in (100, 10**20):  # far enough for an exponential, and for a power
                point = corner | {name: corner[name] * scale / mp.exp(16) for name in names}
                if size(point) > 1e30:
                    answers.append(comes_back(point, scale))
                    break
        return all_of(answers) if answers else None
