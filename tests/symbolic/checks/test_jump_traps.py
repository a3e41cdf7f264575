"""Models with jumps that nearly pass or nearly fail. Each verdict is worked out in the comment beside it."""

import pytest
import sympy as sp
from written import NONNEGATIVE, POSITIVE, REAL, model, verdict

import volspec as vs

NORMAL, KOU = "normal(-0.1, 0.2)", "double_exponential(0.5, up, 0.1)"
LEAP = "S*(exp(J) - 1)*dN"


def jumps(intensity, **sizes):
    return {"N": {"intensity": intensity, "sizes": sizes}}


def result(subject, name):
    return vs.check(subject, only=name)[name]


@pytest.mark.parametrize(
    "name", ["merton", "kou", "bates", "duffie_pan_singleton", "barndorff_nielsen_shephard", "self_exciting"]
)
def test_the_catalogue_is_proved(name):
    report = vs.check(vs.load(name), only=["hjm", "short_variance", "curve_martingale", "stock_martingale"])
    assert report.verdict == "proved", report


@pytest.mark.parametrize(
    ("bounds", "sde", "intensity", "size", "expected"),
    [
        # Where jumps land.
        (NONNEGATIVE, "Y*dN", "1", "normal(5, 0.01)", "refuted"),  # however rarely
        (NONNEGATIVE, "Y**2*dN", "1", NORMAL, "proved"),
        (NONNEGATIVE, "Y*dN", "0", NORMAL, "proved"),
        (NONNEGATIVE, "-dN", "Max(v - 1, 0)", NORMAL, "proved"),  # none comes where it would do harm
        (NONNEGATIVE, "-dN", "Max(v - 0.999, 0)", NORMAL, "refuted"),
        (NONNEGATIVE, "-v*dN", "1", NORMAL, "proved"),
        (POSITIVE, "-v*dN", "1", NORMAL, "refuted"),  # onto the open end
        (POSITIVE, "v*(exp(Y) - 1)*dN", "1", NORMAL, "proved"),
        (NONNEGATIVE, "Y*dN", "1", "discrete([1, -1], [1, 0])", "proved"),
        (NONNEGATIVE, "Y*v*dN", "1", "discrete([1, -1.001], [0.999, 0.001])", "refuted"),
        (NONNEGATIVE, "Y*dN", "1", "double_exponential(1, 1, 1)", "unknown"),  # true, so never refuted
        ("[0, 1]", "(1 - v)*(1 - exp(-Y))*dN", "3", "gamma(2, 1)", "proved"),
        ("[0, 1]", "(1 - v)*Y*dN", "3", "gamma(2, 0.01)", "refuted"),
        (NONNEGATIVE, "sqrt(Y)*dN", "1", NORMAL, "unknown"),  # it has no value
        # Boundaries of the diffusion.
        (POSITIVE, "(0.4 - v)*dt + sqrt(v)*dW + Y*dN", "100", "exponential(1)", "refuted"),  # the mean drift is no help
        (POSITIVE, "(0.5 - v)*dt + sqrt(v)*dW + Y*dN", "100", "exponential(1)", "proved"),
        (
            POSITIVE,
            "(0.5 - v)*dt + sqrt(v)*dW - Y*dN",
            "0.01",
            "exponential(0.01)",
            "refuted",
        ),  # over Feller's boundary
        (NONNEGATIVE, "-dt + Y*dN", "5", "exponential(1)", "refuted"),
        (POSITIVE, "-dt + dN", "1/v", NORMAL, "unknown"),  # true: a jump always comes first
        # Explosions.
        (NONNEGATIVE, "Y*dN", "v", "exponential(9)", "proved"),
        (NONNEGATIVE, "-v*dt + Y*dN", "v**2", "exponential(0.01)", "refuted"),  # a birth process with rates n**2
        (NONNEGATIVE, "-v**2*dt + Y*dN", "v**2", "exponential(1)", "proved"),
        (NONNEGATIVE, "-v**2*dt + Y*dN", "v**2", "exponential(1.01)", "refuted"),
        (NONNEGATIVE, "v*dN", "v", NORMAL, "refuted"),  # rates 2**n
        (NONNEGATIVE, "-v/2*dN", "v**2", NORMAL, "proved"),
        (POSITIVE, "-v/2*dN", "1/v", NORMAL, "refuted"),  # they accumulate at zero
        (NONNEGATIVE, "v**2*dt - v/2*dN", "1.45*v", NORMAL, "proved"),  # 1.45 log(2) > 1, though the flow explodes
        (NONNEGATIVE, "v**2*dt - v/2*dN", "1.44*v", NORMAL, "refuted"),
        (NONNEGATIVE, "v**2*dt - v/2*dN", "1000", NORMAL, "refuted"),
        (NONNEGATIVE, "(1 - v)/2*dN", "v**2", NORMAL, "proved"),
        (POSITIVE, "(0.5 - v)*dt + sqrt(v)*dW + Y*dN", "1/v", "exponential(1)", "proved"),
        (NONNEGATIVE, "v**2*Y*dN", "1", "exponential(1)", "proved"),  # huge, but finitely many
    ],
)
def test_invariance_of_one_state(bounds, sde, intensity, size, expected):
    assert verdict(model({"v": (0.5, bounds, sde)}, jumps=jumps(intensity, Y=size)), "invariance") == expected


def test_a_stray_landing_has_its_size_for_a_witness():
    subject = model({"v": (1, NONNEGATIVE, "Y*dN")}, {"lam": (1, NONNEGATIVE)}, jumps=jumps("lam", Y=NORMAL))
    point = result(subject, "invariance").witness.point
    assert point["v"] > 0 > point["v"] + point["Y"]
    assert verdict(subject.with_values(lam=0), "invariance") == "conditional"


@pytest.mark.parametrize(
    ("first", "domain", "expected"),
    [
        ("2*Y*dN", "y >= z", "proved"),
        ("Y/2*dN", "y >= z", "refuted"),
        ("Y*dN", "y == z + 1", "proved"),
        ("2*Y*dN", "y == z + 1", "refuted"),
        ("(Y + z - y)*dN", "y >= z", "proved"),
        ("(Y + z - y)*dN", "y > z", "refuted"),
    ],
)
def test_landings_in_a_domain(first, domain, expected):
    subject = model(
        {"y": (1, REAL, first), "z": (0, REAL, "Y*dN")}, domain=[domain], jumps=jumps(1, Y="exponential(1)")
    )
    assert verdict(subject, "invariance") == expected


@pytest.mark.parametrize(("domain", "pace", "expected"), [("y >= z", -1, "proved"), ("y > z", 1, "refuted")])
def test_an_intensity_that_only_the_domain_keeps_from_being_negative(domain, pace, expected):
    states = {"y": (1, REAL, "dN"), "z": (0, REAL, f"{pace}*dt")}
    assert verdict(model(states, domain=[domain], jumps=jumps("y - z")), "invariance") == expected


def test_a_law_that_shrinks_to_a_point_may_land_on_an_open_end():
    states = {"v": (1, NONNEGATIVE, "sqrt(v)*dW"), "u": (1, POSITIVE, "(Y - u)*dN")}
    assert verdict(model(states, jumps=jumps(1, Y="exponential(v)")), "invariance") == "unknown"


def test_an_intensity_may_be_any_function_of_what_does_not_depend_on_it():
    states = {"y": (0, REAL, "-y*dt + dW"), "v": (1, NONNEGATIVE, "dN")}
    assert verdict(model(states, jumps=jumps("exp(y**2)")), "invariance") == "proved"
    fed_back = states | {"y": (0, REAL, "v*dt + dW")}
    assert verdict(model(fed_back, jumps=jumps("exp(y**2)")), "invariance") == "unknown"


def test_states_that_excite_each_other():
    both = {"N": {"intensity": "u"}, "M": {"intensity": "v"}}
    states = {"u": (1, NONNEGATIVE, "-u*dt + 3*dM"), "v": (1, NONNEGATIVE, "-v*dt + 3*dN")}
    assert verdict(model(states, jumps=both), "invariance") == "proved"
    assert verdict(model(states, jumps=both | {"M": {"intensity": "v**2"}}), "invariance") == "unknown"  # it explodes


@pytest.mark.parametrize("alpha", [1, 2, 3])
def test_a_hawkes_process_exists_below_at_and_beyond_criticality(alpha):
    subject = model(
        {"lam": (1, NONNEGATIVE, "2*(1 - lam)*dt + alpha*dN")},
        {"alpha": alpha},
        jumps=jumps("lam", J=NORMAL),
        stock=LEAP,
        curve="0.05*(lam*exp((alpha - 2)*x) + 2*(exp((alpha - 2)*x) - 1)/(alpha - 2))",
    )
    assert vs.check(subject, only=["hjm", "short_variance", "curve_martingale", "stock_martingale"]).verdict == "proved"


@pytest.mark.parametrize(
    ("stock", "intensity", "expected"),
    [
        ("-S/2*dN", "S", "refuted"),  # under the share measure log S has the drift S (1 - log 2)/2
        ("S*dN", "S", "refuted"),  # and here S (2 log 2 - 1)
        (LEAP, "S**2", "refuted"),
        (LEAP, "Min(S, 100)", "proved"),
        ("S*sqrt(S)*dB + " + LEAP, "1", "refuted"),
    ],
)
def test_a_pure_jump_strict_local_martingale(stock, intensity, expected):
    report = vs.check(model(stock=stock, jumps=jumps(intensity, J=NORMAL)), only=["invariance", "stock_martingale"])
    assert [str(each.verdict) for each in report.values()] == ["proved", expected]


def test_jumps_that_explode_only_under_the_share_measure():
    """There the jumps add v**2 E[Y exp(c Y)] = 2 v**2/(2 - c)**2 to the drift of -v**2."""
    parts = {"states": {"v": (1, NONNEGATIVE, "-v**2*dt + Y*dN")}, "jumps": jumps("v**2", Y="exponential(1/2)")}
    found = [verdict(model(**parts, stock=f"S*(exp({c}*Y) - 1)*dN"), "stock_martingale") for c in (0.585, 0.586)]
    assert found == ["proved", "refuted"]


def test_jumps_do_not_hide_a_bubble_of_the_diffusion():
    subject = model({"a": (1, POSITIVE, "a*dW")}, rho=0.5, jumps=jumps(1, J=NORMAL), stock="S*a*dB + " + LEAP)
    found = result(subject, "stock_martingale")
    assert (found.verdict, str(found.condition)) == ("refuted", "rho <= 0")


def test_jumps_may_burst_a_bubble_of_the_diffusion():
    """Under the share measure log a has the drift a/2 between jumps, and they take a log(2) from it."""
    states = {"a": (1, POSITIVE, "a*dW - a/2*dN")}
    parts = {"states": states, "correlations": {"W,B": "1/2"}, "stock": "S*a*dB"}
    found = [verdict(model(**parts, jumps=jumps(rate)), "stock_martingale") for rate in ("0.73*a", "0.72*a")]
    assert found == ["proved", "refuted"]


def test_a_bounded_volatility_is_not_enough_with_jumps():
    states = {"v": (1, NONNEGATIVE, "-v**2*dt + dN")}
    subject = model(states, jumps=jumps("v**2"), stock="S*Min(v, 1)*dB + S*dN")
    assert verdict(subject, "stock_martingale") == "refuted"


def test_gaussian_factors_beside_jumps_of_the_stock():
    states = {"y": (0, REAL, "-4*y*dt + dW"), "z": (0, REAL, "-z*dt + dW")}
    subject = model(states, rho=-0.5, jumps=jumps(1, J=NORMAL), stock="S*exp(y + z)*dB + " + LEAP)
    assert verdict(subject, "stock_martingale") == "conditional"
    assert verdict(subject.with_values(rho=0.5), "stock_martingale") == "refuted"


def test_kou_with_a_mean_near_one():
    states = {"v": (1, NONNEGATIVE, "(1 - v)*dt + sqrt(v)*dW + dN")}
    subject = model(states, {"up": 0.999}, jumps=jumps("v", J=KOU), stock=LEAP)
    assert verdict(subject, "stock_martingale") == "proved"
    with pytest.raises(vs.InputError, match="finite mean"):
        subject.with_values(up=1)


def test_a_jump_to_default():
    subject = model(stock="0.2*S*dB - S*dN", stock_range=NONNEGATIVE, jumps=jumps("0.1"), curve="0.04")
    assert verdict(subject, "stock_martingale") == "proved"
    assert "infinite" in result(subject, "short_variance").reason


def test_default_may_come_ever_faster_as_the_stock_falls():
    subject = model(stock="sqrt(S)*dB - S*dN", stock_range=NONNEGATIVE, jumps=jumps("0.02 + 1/S"))
    assert vs.check(subject, only=["invariance", "stock_martingale"]).verdict == "proved"


def test_an_absorbed_stock_has_no_compensator_and_the_states_still_jump():
    parts = {"stock": "dB + dN", "stock_range": "[1/2, oo)", "jumps": jumps(1), "states": {"y": (0, REAL, "dN")}}
    assert verdict(model(**parts, curve="S + y + x"), "hjm") == "proved"
    assert verdict(model(**parts, curve="S**2 + 2*x"), "hjm") == "refuted"


def test_a_wrong_compensator_is_repaired_and_not_priced():
    subject = model(jumps=jumps(2, J=NORMAL), stock=f"-2*S*(exp(-0.1) - 1)*dt + {LEAP}")
    found = result(subject, "stock_martingale")
    assert (found.verdict, found.condition) == ("refuted", None)
    assert found.witness.value == pytest.approx(2 * float(sp.exp(-0.08) - sp.exp(-0.1)))
    drift = found.repair.removeprefix("give S the drift ").split(", or")[0]
    assert verdict(subject.replace(stock=f"({drift})*dt + {LEAP}"), "stock_martingale") == "proved"
    with pytest.raises(vs.InconsistentModelError, match="give S the drift"):
        vs.price(subject, vs.Call(1, 1))


def test_a_compensator_that_is_right_for_some_values_becomes_a_guard():
    subject = model(parameters={"c": 1}, jumps=jumps(2), stock="-c*S*dt + S/2*dN")
    assert str(result(subject, "stock_martingale").condition) == "Eq(c, 1)"
    with pytest.raises(vs.InconsistentModelError, match="only if c == 1"):
        vs.price(vs.compile(subject).with_values(c=2), vs.Call(1, 1))


@pytest.mark.parametrize(
    ("check", "curve"),
    [
        ("short_variance", "level + (v - level)*exp(-kappa*x)"),
        ("hjm", "theta + (v - theta)*exp(-kappa*x) + lam*(delta**2 + (mu + r*m)**2 + (r*m)**2)"),
    ],
)
def test_a_curve_that_forgets_the_jumps_is_repaired(check, curve):
    subject = vs.load("duffie_pan_singleton").replace(curve=curve)
    missing = result(subject, check).repair.removeprefix("add ").split(" to the curve")[0]
    assert vs.check(subject.replace(curve=f"{curve} + {missing}"), only=["hjm", "short_variance"]).verdict == "proved"


def test_a_formula_that_outlives_its_mean_proves_nothing():
    """E exp(Y) is 1/(1 - m) only for m < 1."""
    states = {"y": (0, REAL, "Y*dN")}
    subject = model(states, {"m": 0.5}, jumps=jumps(1, Y="exponential(m)"), curve="exp(y + x*m/(1 - m))")
    for check in ("hjm", "curve_martingale"):
        assert (sp.Symbol("m") < 1) in sp.And.make_args(result(subject, check).condition)
        assert verdict(subject.with_values(m=2), check) == "refuted"
    with pytest.raises(vs.InconsistentModelError, match="only if m < 1"):
        vs.price(vs.compile(subject).with_values(m=2), vs.VarianceSwap(1))


def test_a_tail_that_is_never_drawn_refutes_nothing():
    subject = model({"y": (0, REAL, "Y*dN")}, jumps=jumps(1, Y="double_exponential(0, 2, 1)"), curve="exp(y - x/2)")
    assert verdict(subject, "hjm") != "refuted"


def test_a_size_that_is_symmetric_need_not_have_a_mean():
    def with_mean(mean):
        sizes = jumps(1, Y=f"exponential({mean})", J="normal(0, exp(Y))")
        return model({"y": (0, REAL, "J*dN")}, jumps=sizes, curve="y")

    assert [verdict(with_mean(mean), "hjm") for mean in (0.25, 2)] == ["proved", "unknown"]


@pytest.mark.parametrize(
    ("sde", "intensity", "expected"),
    [
        ("-v**2*dt + v*dN", "v", "refuted"),
        ("-v*dt + v*dN", "1", "proved"),
        ("-v*Min(v, 2)*dt + v*dN", "Min(v, 2)", "proved"),
        ("-t*v*dt + dN + sqrt(v)*dW", "t*v", "proved"),
        ("v**(3/2)*dW - v*dt + v*dN", "1", "refuted"),
    ],
)
def test_a_forward_variance_that_is_a_state(sde, intensity, expected):
    subject = model({"v": (1, NONNEGATIVE, sde)}, jumps=jumps(intensity), curve="v")
    assert [verdict(subject, check) for check in ("hjm", "curve_martingale")] == ["proved", expected]


def test_a_pole_in_time_of_an_intensity():
    assert verdict(model(jumps=jumps("1/sqrt(t)", J=NORMAL), stock=LEAP), "stock_martingale") == "proved"
    assert verdict(model(jumps=jumps("1/t", J=NORMAL), stock=LEAP), "stock_martingale") == "unknown"
