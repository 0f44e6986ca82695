"""Words that stand where an id would: for nothing, for an unknown, or for a total. All are compared in lower case."""

import polars as pl

_NULL = {
    "null",
    "(null)",
    "[null]",
    "<null>",
    "none",
    "nil",
    "nan",
    "\\n",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "n.a.",
}
_UNKNOWN = {
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    "-1",
    "undefined",
    "unknown",
    "(unknown)",
    "(not set)",
    "not set",
}
_UNKNOWN |= {"(blank)", "(empty)", "(missing)"}
_NO_SALE = {
    f"no{space}{word}"
    for space in ("", " ", "_", "-")
    for word in ("choice", "purchase", "sale", "buy", "item")
}
NO_ITEM = frozenset(
    {*_NULL, *_UNKNOWN, *_NO_SALE, "(none)", "(other)", "nothing", "outside", "none of these"}
)
NO_USER = frozenset({*_NULL, *_UNKNOWN, "guest", "anonymous", "anon", "00000000-0000-0000-0000-000000000000"})

TOTAL = r"(?i)^((grand |overall |sub[- ]?)?totals?|sum|gesamt(summe|ergebnis)?|summe|total g[eé]n[eé]ral):?$"


def is_total(text: pl.Expr) -> pl.Expr:
    """`Total`, and `control Total` as a pivot table writes it."""
    return text.str.contains(TOTAL) | text.str.contains("(?i). (sub)?total$|^(sub)?total (for|of) ")


def totals_among(texts: pl.Series) -> list[str]:
    """The distinct texts that may be totals."""
    return texts.unique().sort().to_frame().filter(may_be_total(pl.first())).to_series().to_list()


def may_be_total(text: pl.Expr) -> pl.Expr:
    """Also what SQL's ROLLUP leaves in the column that it sums over."""
    return is_total(text) | text.str.to_lowercase().is_in(["", "all", "(all)", "*", *_NULL])
