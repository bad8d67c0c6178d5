"""The gauge theories' action, and `exact`, `series` and the severity there and at complex couplings."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, optimize, special

from comparison import InputError
from reference import Model, Point, exact, small_tau
from reference.observables import CORRELATORS, SOLVED, Key, as_complex

GAUGE = ["u1_gauge", "su2_gauge", "su3_gauge"]
# Two charges, so that no contour takes μ out of U(1).
FLAVOURS = [{"determinant": 1}, {"kappa_factor": 0.5, "charge": -2}]


def solved(point):
    """The complex values and their errors, with the two pressures."""
    solution, pressures = exact.solve(point), exact.pressures(point)
    assert solution.converged and pressures.converged
    return as_complex(point, solution.values) | pressures.values, solution.errors | pressures.errors


def assert_covers(point, truth, largest_error=1e-6):
    values, errors = solved(point)
    for key, value in truth.items():
        assert abs(values[key] - value) < errors[key] < largest_error * max(1, abs(value)), key


@pytest.mark.long
def test_a_study_matches_the_independent_values(run, data):
    given = pd.read_csv(data / "gauge.csv", dtype={"distance": "Int64"})
    columns = ["model", "lattice", "tau", "tau_imag", "kappa", "mu"]
    points = [Point.of(row) for row in given[columns].drop_duplicates().to_dict("records")]
    assert all(map(exact.is_cheap, points))
    scans = [dict(model=at.model, lattice=str(at.lattice), tau=at.tau, kappa=at.kappa, mu=at.mu) for at in points]
    done = run(scan=scans, methods="exact", severity=True)
    severity = done.severity.rename(columns={"log_phase": "value"}).assign(observable="log_phase")
    ours = pd.concat([done.results, severity]).astype({"distance": "Int64"})
    rows = given.merge(ours, on=[*columns, "observable", "distance"], suffixes=("_given", ""))
    assert len(rows) == len(given) and set(ours.status) == {"ok"}
    assert (rows.value - rows.value_given).abs().max() < 1e-7


def summed(point, configurations, haar, p, q):
    """All that `exact` gives, as a plain sum over `configurations`. Their loops are `p` and `q`, by site."""
    volume = point.lattice.volume
    weights = haar * np.exp(-point.action(configurations))
    z = weights.sum()
    values = point.observables(configurations)
    truth = {Key(name): weights @ value / z for name, value in values.items()}
    truth[Key("susceptibility")] = volume * (weights @ values["polyakov"] ** 2 / z - truth[Key("polyakov")] ** 2)
    for distance in point.lattice.distances:
        pairs = (p[0] * q[distance] + q[0] * p[distance]) / 2, p[0] * p[distance], q[0] * q[distance]
        truth |= {Key(name, distance): weights @ pair / z for name, pair in zip(CORRELATORS, pairs, strict=True)}
    # The heat capacity is the second derivative of ln Z/V by λ. Four values on a circle give it by Cauchy's formula.
    turns = 1j ** np.arange(4)
    scaled = (changed(point, 1 + 0.002 * turn).action(configurations) for turn in turns)
    logs = np.log([haar @ np.exp(-action) / z for action in scaled])
    assert solved(point)[0][Key("heat_capacity")] == pytest.approx(logs @ turns**2 / (2 * 0.002**2 * volume), abs=1e-7)
    return truth | {exact.PRESSURE: np.log(abs(z)) / volume}, np.log(abs(weights).sum()) / volume


def changed(point, scale):
    """The `point` with τ and κ times `scale`. That may be complex, which a point's own checks forbid."""
    twin = replace(point)
    vars(twin).update(tau=scale * point.tau, kappa=scale * point.kappa)
    return twin


def test_u1_on_2x2_is_the_sum_over_its_links():
    point = Point("2x2", 0.1 + 0.2j, 0.05, 0.3 + 0.8j, Model("flavours", "u1", FLAVOURS, links="plaquette"))
    # A gauge transformation sets three of the eight links to 1.
    phases = np.exp(2j * np.pi * np.indices([10] * 5).reshape(5, -1) / 10)
    links = np.ones((2, 2, 2, 1, 1, 10**5), complex)
    links[1, :, 0, 0, 0], links[0, 1, :, 0, 0], links[0, 0, 1, 0, 0] = phases[:2], phases[2:4], phases[4]
    truth, quenched = summed(point, links, np.full(10**5, 1e-5), phases[:2], 1 / phases[:2])
    values, _ = solved(point)
    for key, value in (truth | {exact.QUENCHED_PRESSURE: quenched}).items():
        assert values[key] == pytest.approx(value, abs=1e-8), key


@pytest.mark.parametrize(
    "group, lattice, count",
    [("u1", "3", 24), ("u1", "2x2", 16), ("su2", "3", 32), ("z3", "2x3", 3), ("z3", "2x2x2", 3), ("z3", "5", 3)],
)
def test_a_spin_model_at_complex_couplings_is_the_sum_over_its_angles(group, lattice, count):
    quarks = FLAVOURS[1:] if group == "z3" else FLAVOURS
    point = Point(lattice, 0.1 + 0.15j, 0.1, -0.3 + 0.9j, Model("directed", group, quarks, link_charge=1))
    volume, group = point.lattice.volume, point.model.group
    angle = 2 * np.pi * (np.indices([count] * volume).reshape(volume, -1) + group.continuous / 2) / count
    angles = np.array([angle] * group.rank)
    haar = np.exp(point.log_measure(angles)).real
    # The correlators run along the first axis.
    loops = (loop[:: volume // point.lattice.extents[0]] for loop in group.loops(angles, np))
    truth, quenched = summed(point, angles, haar / haar.sum(), *loops)
    assert_covers(point, truth | {exact.QUENCHED_PRESSURE: quenched})


@pytest.mark.parametrize("lattice", ["2x2", "7x3", "3x1000", "101x4"])
@pytest.mark.parametrize("tau", [1e-7, 5, 5j, 1.2024j, 3 + 4j])
@pytest.mark.parametrize("model", GAUGE[:2])
def test_without_quarks_z_is_a_sum_of_bessel_functions(model, tau, lattice):
    """Z = Σ a_r^(N_x N_t). At τ = 1.2024i, the a_r of the singlet in U(1) nearly vanishes."""
    point = Point(lattice, tau, 0, 0, model)
    size, area = point.model.group.largest_loop, np.prod(point.lattice.extents)
    orders, argument = (np.arange(-40, 41), 2 * tau + 0j) if size == 1 else (np.arange(1, 41), 4 * tau + 0j)
    # In SU(2), a_r is I_d(4τ)/2τ for the dimension d.
    coefficients = special.iv(orders, argument) / (2 * tau) ** (size - 1)
    slopes = (special.ivp(orders, argument) - (size - 1) * special.iv(orders, argument) / argument) / (2 * tau) ** (
        size - 1
    )
    largest = abs(coefficients).max()
    powers = (coefficients / largest) ** (area - 1)
    z = powers @ coefficients
    pressure = (np.log(abs(z)) + (area - 1) * np.log(largest)) / point.lattice.volume
    if size == 2 and abs(tau) < 1e-3:
        # The two terms of the slope cancel there, so it is taken from the series in τ.
        slopes = np.append(tau, 0 * slopes[1:])
    assert_covers(point, {Key("plaquette"): powers @ slopes / z, exact.PRESSURE: pressure})


@pytest.mark.parametrize("model", GAUGE)
def test_without_plaquettes_the_loops_are_independent(model):
    point = Point("5x3", 0, 0.7, 0.4 + 1j, model)
    site, _ = solved(point.one_site)
    product = site[Key("polyakov")] * site[Key("polyakov_conj")]
    assert_covers(point, site | {Key("plaquette"): 0, Key("corr_pq", 2): product})


@pytest.mark.parametrize("kappa", [0.6, 0.85])
def test_the_error_of_the_quenched_pressure_covers_a_kink(kappa):
    point = Point(1, 0, kappa, -np.log(kappa), Model("odd", "u1", [{"determinant": 1}]))
    modulus, _ = integrate.quad(lambda phi: abs(np.exp(-point.action(np.array([[phi]])))), 0, np.pi, epsabs=1e-12)
    assert_covers(point, {exact.QUENCHED_PRESSURE: np.log(modulus / np.pi)}, largest_error=1e-4)


def test_nothing_is_ok_at_a_zero_of_z():
    # In u1_gauge on 3x2 at τ = ix/2, Z is Σ (-1)ⁿ J_n(x)⁶.
    orders = np.arange(-20, 21)
    x = optimize.brentq(lambda x: (-1.0) ** orders @ special.jv(orders, x) ** 6, 1, 2, xtol=1e-15)
    # In z3 on a ring of three, Z is proportional to (y + 2)³ + 2(y - 1)³, with y = exp 3τ.
    root = 2 ** (1 / 3) * np.exp(1j * np.pi / 3)
    for zero in Point("3x2", 0.5j * x, 0, 0, "u1_gauge"), Point(3, np.log((root + 2) / (root - 1)) / 3, 0, 0, "z3"):
        for solve in (exact.solve, exact.pressures):
            assert not solve(replace(zero, tau=zero.tau * (1 + 1e-13))).converged
            assert solve(replace(zero, tau=zero.tau * 1.01)).converged


@pytest.mark.long
@pytest.mark.parametrize("group", ["u1", "su2", "su3"])
def test_the_complex_series_leaves_out_only_the_sixth_order(group):
    def remainders(tau):
        point = Point(4, tau * np.exp(0.9j), 0.2, 0.5 + 0.7j, Model("flavours", group, FLAVOURS, link_charge=1))
        truth, terms = as_complex(point, exact.solve(point).values), small_tau.terms(point)
        return np.array([sum(as_complex(point, term)[key] for term in terms) - truth[key] for key in map(Key, SOLVED)])

    assert np.log2(abs(remainders(0.02) / remainders(0.01))) == pytest.approx(6, abs=0.4)


@pytest.mark.long
def test_the_error_of_the_complex_series_covers_both_parts(run):
    # In the second scan, all of the density comes from lines that wind round the ring, past the orders that are known.
    scans = [dict(tau=[0.05j, 0.04 + 0.03j], kappa=0.1, mu=1 + 1j), dict(model="xy", tau=0.1, kappa=0, mu=1j)]
    rows = run(scan=[scan | {"lattice": 6} for scan in scans], methods=["exact", "series"]).results
    rows = rows.query("method == 'series'")
    assert len(rows) == 36 and set(rows.status) == {"ok"}
    assert ((rows.value - rows.truth).abs() < 2 * rows.error).all() and rows.error.max() < 1e-3


@pytest.mark.long
def test_at_complex_couplings_a_large_lattice_has_the_average_phase_or_says_why_not(run, monkeypatch):
    near = Point(6, 0.1 + 0.1j, 0.2, -1 + 0.5j)
    pressure, quenched = exact.pressures(near).values.values()
    monkeypatch.setattr(exact, "is_cheap", lambda point: False)
    couplings = [(near.tau, near.mu), (0.1, 1j), (2j, 1)]
    scans = [dict(lattice=6, tau=tau, kappa=0.2, mu=mu) for tau, mu in couplings]
    done = run(scan=scans, methods="series", severity=True, samples=400)
    resolved, real, lost = (done.severity.query(f"tau_imag == {tau.imag}").iloc[0] for tau, _ in couplings)
    assert abs(resolved.log_phase - 6 * (pressure - quenched)) < 4.5 * resolved.log_phase_error < 0.02
    assert real.log_phase == 0 and np.isnan(lost.log_phase) and done.severity.pressure.isna().all()
    assert (resolved.status, real.status, lost.status) == ("unconverged", "unconverged", "sign_problem")


@pytest.mark.parametrize(
    "wrap", [lambda plain: plain, pytest.param(jax.jit, marks=pytest.mark.long)], ids=["numpy", "jax"]
)
@pytest.mark.parametrize("model", GAUGE)
def test_a_complex_gauge_transformation_changes_nothing(model, wrap):
    point, random = Point("3x2", 0.8 + 0.3j, 0.2, 0.7 + 0.2j, model), np.random.default_rng(0)
    size = point.model.group.largest_loop

    def matrices(*shape):
        generators = random.normal(0, 0.4, (*shape, size, size, 2)) @ [1, 1j]
        trace = np.linalg.trace(generators)[..., None, None] * np.eye(size)
        return linalg.expm(generators - (size > 1) * trace / size)

    @wrap
    def both(links):
        return point.action(links), point.observables(links)

    def measured(links):
        with jax.enable_x64():
            action, observables = both(links)
        # The action is defined up to multiples of 2πi.
        return np.array([np.exp(-complex(action)), *observables.values()])

    links, gauge = matrices(2, 3, 2), matrices(3, 2)
    turned = np.array([gauge @ links[axis] @ np.linalg.inv(np.roll(gauge, -1, axis)) for axis in (0, 1)])
    assert measured(turned) == pytest.approx(measured(links), rel=1e-9, abs=0)
    # Turning only one end of each link is no symmetry.
    assert (abs(measured(gauge @ links) / measured(links) - 1) > 1e-3).all()


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Point("4x4x4", 1, 0, 0, "su3_gauge"), "needs a lattice N_x × N_t"),
        (lambda: Point(8, 1, 0, 0, "u1_gauge"), "needs a lattice N_x × N_t"),
        (lambda: Point("4x1", 1, 0, 0, "su2_gauge"), "extent below 2"),
        (lambda: Point("4x4", 4 + 4j, 0, 0, "su3_gauge"), "past the limit of 5"),
        (lambda: Model("mine", "z3", links="plaquette"), "z3 has no plaquettes"),
        (lambda: Model("mine", links="plaquettes"), "links.*plaquette"),
        (lambda: Model("mine", links="plaquette", anisotropy=2), "no anisotropy"),
        (lambda: Model("mine", links="plaquette", link_charge=1), "no link_charge"),
        (lambda: Point("4x4", 1, 0, 0, "su2_gauge").action(np.zeros((1, 4))), r"links must .* \(2, 4, 4, 2, 2\)"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
