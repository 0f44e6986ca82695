"""Logit and nested logit in Biogeme, without its reports."""

from importlib.metadata import version

from biogeme import models
from biogeme.biogeme import BIOGEME
from biogeme.database import Database
from biogeme.expressions import Beta, Variable
from biogeme.nests import NestsForNestedLogit, OneNestForNestedLogit
from biogeme.parameters import Parameters
from common import read_problem, report

frame, positions, nests = read_problem()
utilities = {position: Beta(f"asc{position}", 0, None, None, int(position == 1)) for position in positions}
available = {position: Variable(f"av{position}") for position in positions}
if nests:
    groups = [
        OneNestForNestedLogit(Beta(f"mu{n}", 1, 1, None, 0), members) for n, members in enumerate(nests)
    ]
    structure = NestsForNestedLogit(positions, tuple(groups))
    log_probability = models.lognested(utilities, available, structure, Variable("choice"))
else:
    log_probability = models.loglogit(utilities, available, Variable("choice"))
# 3.2 computes in C++, and 3.3 in JAX. Each has the algorithm that reached the maximum soonest in trials.
in_cpp = version("biogeme").startswith("3.2.")
settings = (
    {"optimization_algorithm": "simple_bounds_newton", "tolerance": 1e-8}
    if in_cpp
    else {
        "optimization_algorithm": "scipy",
        "calculating_second_derivatives": "never",
        "generate_yaml": False,
    }
)
results = BIOGEME(
    Database("log", frame.astype(float)),
    {"log_like": log_probability} | ({"weight": Variable("weight")} if "weight" in frame else {}),
    parameters=Parameters(),
    generate_html=False,
    save_iterations=False,
    **settings,
).quick_estimate()
report(results.data.logLike if in_cpp else results.final_log_likelihood)
