"""The values that an argument may take. The functions check them, and the shell's help and completion list them."""

from typing import Any, Literal, get_args, get_origin

Shape = Literal["arm", "offered", "wide", "long", "sales"]
OnInvalid = Literal["error", "drop"]
Unchosen = Literal["error", "outside"]
DateOrder = Literal["day-first", "month-first"]
Decimal = Literal["point", "comma"]
Format = Literal["csv", "parquet"]

DesignMethod = Literal["code", "predictive", "random", "leave-one-out", "incremental", "pairs-triples"]
Encoding = Literal["balanced", "simple"]
SimulatedShape = Literal["arm", "offered", "orders"]
NestMethod = Literal["likelihood", "tests", "exact", "finite-sample", "benson", "benson-greedy", "features"]
FittedModel = Literal[
    "auto", "nested", "mnl", "markov", "exponomial", "latent-class", "empirical", "cross-nested", "mixed"
]
Errors = Literal["classical", "robust", "clustered"]
Estimator = Literal["likelihood", "closed-form"]
ComparedModel = Literal[
    FittedModel,
    "nested-tree",
    "nested-closed-form",
    "nested-tests",
    "nested-benson",
    "nested-benson-greedy",
    "nested-features",
    "nested-halves",
]
SplitBy = Literal["shuffle", "day"]
CountBy = Literal["day", "user"]
Engine = Literal["local", "spark"]
Aim = Literal["nests", "diversions"]
StudyName = Literal[
    "misspecified",
    "markov",
    "exponomial",
    "mnl",
    "markov-asymptotic",
    "nests",
    "nests-no-outside",
    "deployment",
]

# The least and the greatest value of each argument that is a whole number.
BOUNDS: dict[str, tuple[int, int | None]] = {
    "seed": (0, None),
    **dict.fromkeys(["arms", "classes", "clusters", "customers", "instances", "jobs", "max_size"], (1, None)),
    **dict.fromkeys(["days", "min_run", "stores"], (1, None)),
    **dict.fromkeys(["base", "n_items", "splits"], (2, None)),
    "depth": (2, 20),
    "draws": (2, 100_000),
    "runs": (2, 10_000),
}


def choices_in(annotation: Any) -> tuple[Any, ...]:
    """The values of each `Literal` in a type, such as `Shape | None` or `list[CountBy]`."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(dict.fromkeys(choice for inner in get_args(annotation) for choice in choices_in(inner)))
