"""Logit and nested logit in larch, on its numba engine."""

import larch
from common import read_problem, report

frame, positions, nests = read_problem()
frame.index.name = "case"
data = larch.Dataset.construct.from_idco(frame, alts={position: f"item{position}" for position in positions})
model = larch.Model(data, compute_engine="numba")
for position in positions[1:]:
    model.utility_co[position] = larch.P(f"asc{position}")
for number, members in enumerate(nests):
    model.graph.new_node(parameter=f"lambda{number}", children=members, name=f"nest{number}")
model.availability_co_vars = {position: f"av{position}" for position in positions}
model.choice_co_code = "choice"
if "weight" in frame:
    model.weight_co_var = "weight"
# Its default, SLSQP, stops short of the maximum of the nested models.
report(model.maximize_loglike(method="bhhh", quiet=True).loglike)
