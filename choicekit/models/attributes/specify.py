"""From the attributes that the user names to the terms that the log can determine."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats, divide
from choicekit.cases import Cases
from choicekit.errors import InputError, argument, name_some, warn
from choicekit.limits import Limit
from choicekit.models.attributes.matrices import centred, gram
from choicekit.models.attributes.terms import Term, Utility
from choicekit.names import positions

CONSTANT = "constant"
_POOLED = f"Use fewer columns in {argument('by_item')}, or pool the stores with {argument('within', 'none')}."
_TERMS = Limit(4000, "coefficients", _POOLED)
_STRATUM_SD = 1.0  # of an item's constant in one store, about the common one
_ROUNDING = 1e-10  # a term with no more than this part of its variance to itself is a sum of others


@dataclass(frozen=True)
class Specification:
    """As the arguments of `fit`. An attribute is `price`, `log(price)`, or `price@tea|chai` for some items."""

    attribute: Sequence[str] = ()
    by_item: Sequence[str] = ()
    constants: bool = True
    base_item: str | None = None

    @classmethod
    def of(cls, utility: Utility) -> Self:
        """What to ask for, to get these terms."""
        attribute, by_item, constants = list[str](), list[str](), False
        for term in (own for own in utility.terms if own.column not in utility.strata):
            text = f"log({term.column})" if term.log else term.column or CONSTANT
            if term.items is None or not term.name.endswith(f":{term.items[0]}"):
                attribute.append(text + f"@{'|'.join(term.items or ())}" * bool(term.items))
            elif term.column is None:
                constants = True
            else:
                by_item.append(text)
        return cls([*dict.fromkeys(attribute)], [*dict.fromkeys(by_item)], constants)

    @property
    def columns(self) -> list[str]:
        """Those that the log must have."""
        terms = map(_parsed, [*self.attribute, *self.by_item])
        return list(dict.fromkeys(term.column for term in terms if term.column is not None))


@dataclass(frozen=True, eq=False)
class Specified:
    utility: Utility
    spread: Floats  # (terms, terms): their covariance within a case
    penalty: Floats  # (terms,): the precision of a coefficient's prior about 0, or 0 if it has none


def _parsed(text: str) -> Term:
    column, _, items = (part.strip() for part in text.partition("@"))
    logged = re.fullmatch(r"log\((.+)\)", column)
    own = tuple(item.strip() for item in items.split("|")) if items else None
    return Term(
        text, None if own and column == CONSTANT else logged[1] if logged else column, own, log=bool(logged)
    )


def specified(cases: Cases, asked: Specification) -> Specified:
    """The terms, less the bases. An attribute that the log cannot tell from the others is refused."""
    groups = list(_groups(cases, asked))
    terms = [term for _, own in groups for term in own]
    shrunk = [
        Term(f"{column}={level}:{item}", column, (item,), level)
        for column in cases.within
        for level in cases.levels[column]
        for item in cases.items
    ]
    _TERMS.check(len(terms) + len(shrunk), "the model")
    if twice := [name for name, times in Counter(term.name for term in terms).items() if times > 1]:
        raise InputError(
            f"{argument('attribute')} and {argument('by_item')} name {twice[0]} twice. Keep one."
        )
    utility = Utility(cases.items, cases.columns, cases.levels, (*terms, *shrunk), cases.within)
    spread = _spread(cases, utility)
    kept = _independent(spread[: len(terms), : len(terms)])
    _explain(groups, spread, kept, cases.outside)
    kept = np.r_[kept, spread.diagonal()[len(terms) :] > 0]
    if not kept.any():
        raise InputError("no case offers a choice between two options, so there is nothing to fit.")
    # The attributes are judged last, as the constants have the first claim, but are listed first.
    order = np.array(
        sorted(np.flatnonzero(kept), key=lambda t: (t >= len(terms), utility.terms[t].column is None))
    )
    return Specified(
        replace(utility, terms=tuple(utility.terms[term] for term in order)),
        spread[np.ix_(order, order)],
        (order >= len(terms)) / _STRATUM_SD**2,
    )


def _groups(cases: Cases, asked: Specification) -> Iterator[tuple[str, list[Term]]]:
    """The terms of each thing asked for. Where they add up to a constant, the last is the base and will go."""
    sold = cases.by_option(cases.chosen)[:-1] > 0
    base = cases.items[int(sold.argmax())] if asked.base_item is None else asked.base_item
    positions([base], cases.items, source=argument("base_item"), owner="the log")
    if cases.outside:
        if asked.base_item is not None:
            raise InputError(
                f"the log has an outside option, which is the base. Leave out {argument('base_item')}."
            )
        base = ""
    if asked.constants:
        items = sorted(cases.items, key=lambda item: item == base)
        yield CONSTANT, [Term(f"{CONSTANT}:{item}", None, (item,)) for item in items]
    for flag, texts in ("attribute", asked.attribute), ("by_item", asked.by_item):
        for term in map(_parsed, texts):
            positions(term.items or (), cases.items, source=f"{argument(flag)} {term.name}", owner="the log")
            terms = [term]
            if levels := cases.levels.get(term.column or ""):
                if term.log:
                    raise InputError(f"the column {term.column!r} holds text, which has no logarithm.")
                terms = [
                    replace(term, name=f"{term.name}={level}", level=level)
                    for level in (*levels[1:], levels[0])
                ]
            if flag == "by_item":
                items = sorted(term.items or cases.items, key=lambda item: item == base)
                terms = [
                    replace(own, name=f"{own.name}:{item}", items=(item,)) for own in terms for item in items
                ]
            yield term.name, terms


def _spread(cases: Cases, utility: Utility) -> Floats:
    """With all the options of a case alike. A term that differs within cases only by rounding has 0."""
    spread, squares, total = np.zeros((len(utility.terms),) * 2), 0.0, 0.0
    for block in cases.blocks(utility.block_rows(cases)):
        even, matrix = 1 / block.sizes[block.case], utility.matrix(block)
        weights = even * block.customers[block.case]
        spread += gram(centred(matrix, even, block.starts)[0], weights)
        squares, total = squares + weights @ (matrix * matrix), total + weights.sum()
    varies = spread.diagonal() > 1e-24 * squares
    return divide(spread * varies * varies[:, None], total)


def _correlation(spread: Floats) -> Floats:
    root = divide(1.0, np.sqrt(spread.diagonal()))
    return spread * root * root[:, None]


def _independent(spread: Floats) -> Bools:
    """The terms that are not sums of earlier ones, by a Cholesky factorisation that skips those that are."""
    correlation, factor = _correlation(spread), np.zeros(spread.shape)
    for term in range(len(spread)):
        left = correlation[term:, term] - factor[term:, :term] @ factor[term, :term]
        if left[0] > _ROUNDING:
            factor[term:, term] = left / np.sqrt(left[0])
    return factor.diagonal() > 0


def _explain(groups: Sequence[tuple[str, list[Term]]], spread: Floats, kept: Bools, outside: bool) -> None:
    """Refuse a group with no term left, and warn of any other term that went and is no base."""
    owners = np.array([name for name, terms in groups for _ in terms])
    correlation, first = _correlation(spread[: len(kept), : len(kept)]), 0
    for name, terms in groups:
        own, first = slice(first, first + len(terms)), first + len(terms)
        if name != CONSTANT and not kept[own].any():
            if not correlation.diagonal()[own].any():
                is_by_item = len(terms) > 1 and terms[0].items
                cure = (
                    "Leave"
                    if is_by_item
                    else f"If it is of the customer, use {argument('by_item', name)}. Else leave"
                )
                raise InputError(
                    f"{name} never varies within a case, so it cannot explain a choice. {cure} it out."
                )
            parts = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, own])
            _refuse_twin(name, list(dict.fromkeys(owners[kept][np.abs(parts).max(axis=1) > 1e-5].tolist())))
        last = terms[-1]
        lost = [
            term.name
            for term, varies in compress(zip(terms, correlation.diagonal()[own], strict=True), ~kept[own])
            if not (term.level is not None and term.level == last.level)
            and not (term.items is not None and term.items == last.items and varies and not outside)
        ]
        if lost:
            warn(
                f"the log cannot tell {name_some(lost)} from the other terms, so each is left out, which is to take it "
                "for 0. Answers that rest on one are guesses."
            )


def _refuse_twin(name: str, partners: Sequence[str]) -> None:
    if partners == [CONSTANT]:
        raise InputError(
            f"{name} never changes for any one item, so its effect cannot be told from the items' own appeal. Fit "
            f"a log in which it changes, or leave it out; or if the attributes are all that matters, add "
            f"{argument('no_constants', True)}."
        )
    others = name_some("the items' constants" if own == CONSTANT else own for own in partners)
    raise InputError(
        f"{name} moves together with {others}, so their effects cannot be told apart. Leave one out."
    )
