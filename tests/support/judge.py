"""An opinion on each check's claim that shares no code with volspec: True, False, or None for "cannot tell".

Claims about points are tried at ordinary points, and on and beside every number that the spec mentions. A failure
counts if it fills an open set, or if the process rests there. Claims about paths are brought down to one variable at a
time, with the others held fixed, and left to `feller`. True is evidence and not a proof: it suits the small specs of
`random_specs`, whose edges are written as numbers and whose coefficients do not oscillate.
"""

import functools
import graphlib
import itertools
import random

import feller
from feller import NEAR, NEARER, all_of
from numeric_spec import TINY, Spec, UndefinedError, attempt, cancelled, mp, names_in

BESIDE = mp.mpf("1.2345e-7")
SIDES = (-1, 1)


class Judge:
    """`suspects` are points to try as well, such as witnesses. They are judged like any other."""

    def __init__(self, text, values=None, suspects=()):
        self.spec = spec = Spec(text, values)
        self.random = random.Random(0)
        self.ordinary = [spec.ordinary_point(self.random) for _ in range(8)]
        spec.take_limit(self.ordinary[0])
        self.suspects = [self.ordinary[0] | {k: mp.mpf(v) for k, v in p.items() if k in spec.ends} for p in suspects]
        self._closure = functools.partial(Judge, text, values)
        self._answers = {}

    def __call__(self, check):
        if check not in self._answers:
            self._answers[check] = attempt(getattr(self, check))
        return self._answers[check]

    # Points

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

    # Claims about points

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

    # Claims about paths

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
            alone = alone and (self._grows_linearly(list(spec.sdes), None) or None)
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

    def _size(self, name, point):
        """Of all the coefficients together, as one variable moves."""
        spec = self.spec

        def size(z):
            moved = point | {name: z}
            return mp.fsum(abs(spec.drift(each, moved)) + spec.variance_rate(each, moved) for each in spec.sdes)

        return size

    @functools.cache  # noqa: B019, a judge is short-lived
    def _breaks(self, name):
        """The edges at which some coefficient jumps or has a pole."""
        size = self._size(name, self.ordinary[0])

        def is_break(edge):
            values = [attempt(size, edge + side * NEARER) for side in (-1, 0, 1)]
            return None in values or max(values) - min(values) > 1e-9

        return list(filter(is_break, self.spec.edges(name)))

    def _stays(self, name):
        spec = self.spec
        names = names_in(spec.sdes[name])
        if any(attempt(self._line(name, point), point[name]) is None for point in self._open_points(names)):
            return False
        answers = [self._feeds_safely(other, name) for other in sorted(spec.inputs(name))]
        for point in self._backgrounds(spec.inputs(name)):
            line = self._line(name, point)
            answers += [attempt(feller.holds_at_end, line, end, name == "S") for end in spec.ends[name]]
            answers += [attempt(feller.passes, line, edge) for edge in self._breaks(name)]
        return all_of(answers)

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
        spec = self.spec
        exists = self("invariance")
        if exists is False:
            closure = self._closure()
            closure.spec.close_ranges()
            exists = closure("invariance")
        if not exists:
            return exists  # without a process, a proof would be empty

        def tilt(point):
            level = price(point)
            if not level:
                raise UndefinedError("the price is zero")
            return {driver: loading / level for driver, loading in spec.noise_of(price, point).items()}

        names = {name for name in spec.sdes if self._depends(tilt, name)}
        for _ in spec.sdes:
            names |= {other for name in names for other in spec.inputs(name)} - {"t"}
        if not names:
            return True
        if len(names) > 1:
            return self._grows_linearly(sorted(names), tilt) or self._flows_back(sorted(names), tilt)
        if spec.domain:
            return None
        (name,) = names
        timed = any("t" in names_in(text) for text in spec.texts)
        points = self._backgrounds({"t"}) if timed else bases
        return all_of(self._end_is_kept(name, end, point, tilt) for point in points for end in spec.ends[name])

    def _depends(self, tilt, name):
        base = self.ordinary[0]
        loadings = tilt(base)
        for point in self._open_points({name}):
            moved = attempt(tilt, base | {name: point[name]})
            if moved is None or any(cancelled([loadings[driver], -moved[driver]]) for driver in loadings):
                return True
        return False

    def _end_is_kept(self, name, end, point, tilt):
        if not (tilted := feller.reached(self._line(name, point, tilt), end)):
            return None if tilted is None else True
        return feller.reached(self._line(name, point), end)

    def _far_points(self, names, depth):
        """Each variable is far out, ordinary, or close to an end. Their sizes differ, so that no sum cancels."""
        choices = []
        for rank, name in enumerate(names):
            ends = self.spec.ends[name]
            far = [feller.toward(end, depth) * (1 if mp.isfinite(end.at) else 1 + rank / 7) for end in ends]
            choices.append([self.ordinary[0][name], *far])
        return [self.ordinary[0] | dict(zip(names, values, strict=True)) for values in itertools.product(*choices)]

    def _grows_linearly(self, names, tilt):
        """Khasminskii's test with 1 + |z|**2. The tilt must stay bounded where z does."""
        for point in self._far_points(names, 32):
            size = 1 + mp.fsum(point[name] ** 2 for name in names)
            growth = mp.fsum(
                2 * point[n] * self._drift(n, point, tilt) + self.spec.variance_rate(n, point) for n in names
            )
            if growth > 1000 * size or (tilt and size < 1000 and max(map(abs, tilt(point).values())) > 1e6):
                return False
        return True

    def _flows_back(self, names, tilt):
        """For factors with constant noise. Where the tilt is huge, the noise is negligible and the drift decides."""
        spec = self.spec
        if spec.domain or any(
            spec.noise(n, p) != spec.noise(n, self.ordinary[0]) for n in names for p in self.ordinary
        ):
            return None

        def size(point):
            return mp.fsum(loading**2 for loading in tilt(point).values())

        answers = []
        for far in self._far_points(names, 16)[1:]:
            point = far | {name: far[name] / 10**4 for name in names}
            if size(point) < 1e30:
                continue
            drifts = {name: self._drift(name, point, tilt) for name in names}
            speed = max(map(abs, drifts.values()))
            if speed < 1e10:
                answers.append(None)
                continue
            path = [
                point | {name: point[name] + step * drifts[name] / speed for name in names} for step in (0, 1, 10**6)
            ]
            first, second, last = map(size, path)
            same_way = {name: self._drift(name, path[-1], tilt) for name in names}
            straight = all(
                abs(same_way[n] / max(map(abs, same_way.values())) - drifts[n] / speed) < 1e-6 for n in names
            )
            if second > 1.001 * first and last > 1e30 * first and straight:
                return False
            answers.append(second < 0.999 * first or None)
        return all_of(answers) if answers else None
