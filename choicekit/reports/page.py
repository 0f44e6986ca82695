"""The report as one HTML page that needs nothing else."""

import jinja2

from choicekit.decisions.pricing import NOT_RANDOM
from choicekit.errors import name_some, percent, plural
from choicekit.nests.diagnosis import SURE
from choicekit.reports import figures, sections, shop, wording
from choicekit.reports.findings import MOST_CARDS, Findings


def render(found: Findings) -> bytes:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("choicekit.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "percent": percent,
        "signed": wording.signed,
        "figure": wording.figure,
        "in_words": wording.in_words,
        "chance": wording.chance,
        "plural": plural,
        "some": name_some,
    }
    prices = found.inputs.prices
    with figures.drawing():
        pictures = {
            "pair_maps": sections.pair_maps(found),
            "boost_map": None if prices else sections.boost_map(found),
            "fit_picture": None if prices else sections.fit_picture(found),
        }
    page = templates.get_template("report.html").render(
        found=found,
        counts=found.counts,
        sure=SURE,
        cards=MOST_CARDS,
        headline=wording.headline(found),
        nests_found=wording.nests_found(found),
        advice=wording.advice(found),
        cost=wording.cost(found),
        not_buying=shop.not_buying(found) or wording.not_buying(found),
        how_sure=[*shop.limits(found), *wording.how_sure(found)],
        next_steps=[*wording.next_steps(found), *shop.next_steps(found)],
        logged=found.logged,
        kind=shop.kind_of_log(found),
        comparison=shop.comparison(found),
        stock_outs=shop.stock_out_rows(found),
        lost_to_stock_outs=shop.lost_to_stock_outs(found),
        demands=sections.demands(found),
        boost_arms=len(sections.boost_arms(found.counts)),
        prices=prices,
        not_random=NOT_RANDOM,
        most_arms=sections.MOST_ARMS,
        **pictures,
    )
    return page.encode(errors="replace")
