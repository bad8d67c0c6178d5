"""The spin models at which the benchmarks and the tests draw points: the built-in ones, and some of users."""

from reference import Model, Quark
from reference.models import MODELS, named
from reference.models.polynomial import L_STAR, H, L

USUAL_MODELS = [
    *(model for model in map(named, MODELS) if not model.is_gauge),
    Model("two_masses", quarks=[Quark(2), Quark(2, kappa_factor=0.5)]),
    Model("isospin", quarks=[Quark(2), Quark(2, charge=-1)]),
    Model("stretched", anisotropy=1.5),
    Model("directed", quarks=[Quark(), Quark(1, kappa_factor=0.3, charge=0)], link_charge=0.3),
]
_ABELIAN_MODELS = [
    Model("u1_quark", "u1"),
    Model("u1_charges", "u1", [Quark(), Quark(charge=2, kappa_factor=0.3)]),
    Model("u1_directed", "u1", link_charge=0.5),
    Model("u1_pairs", "u1", exponent=H**2 * L**2 / 2, polynomial=1 + H * L, power=2, largest_h=10),
    Model("z3_flavours", "z3", [Quark(), Quark(charge=-1, kappa_factor=0.4), Quark(charge=0)], anisotropy=0.6),
    Model("z3_charges", "z3", [Quark(charge=0.5), Quark(charge=2, kappa_factor=0.1)]),
    Model("z3_directed", "z3", link_charge=1),
    Model("z3_fermions", "z3", exponent=H**2 * L_STAR / 4, polynomial=1 + H * L, largest_h=10),
]
_LINEAR_MODELS = [
    Model("su3_linear", quarks=[Quark(), Quark(1, kappa_factor=0.3, charge=0)], anisotropy=1.5, links="linear"),
    Model("su2_linear", "su2", [Quark(2)], links="linear"),
    Model("u1_linear", "u1", links="linear"),
    Model("u1_linear_directed", "u1", [Quark(2)], link_charge=0.5, links="linear"),
    Model("z3_linear", "z3", links="linear"),
]
EVERY_MODEL = {model.name: model for model in USUAL_MODELS + _ABELIAN_MODELS + _LINEAR_MODELS}
