"""A book in; its terms out, as one Pyomo block compiled to the matrices that all stages share."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from adalloc.engine.terms import bids, campaigns, caution, steady
from adalloc.engine.terms.block import Market, Terms
from adalloc.engine.terms.program import Program, compiled

__all__ = ["Market", "terms_model", "terms_program"]

BID_TERMS = (
    bids.price,
    bids.sponsorship,
    caution.lateness,
    bids.cap,
    bids.guarantee,
    bids.bonuses,
    bids.daily_limits,
    steady.steady_pacing,
    bids.share_pacing,
    bids.representative,
)
SHARED_BY_LINES = (bids.frequency_cap,)
CAMPAIGN_TERMS = (
    campaigns.budget,
    campaigns.ratios,
    campaigns.bonuses,
    campaigns.variables,
    campaigns.constraints,
)


def terms_model(market: Market) -> tuple[Any, list[str]]:
    """A model that lacks only supply: what bounds `model.terms.delivered`. And its warnings."""
    book = market.book
    model = pyo.ConcreteModel()
    model.terms = pyo.Block()
    terms = Terms(model.terms, market, bids.slot_limits(market))
    for index, bid in enumerate(book.bids):
        for term in BID_TERMS + (SHARED_BY_LINES if bid.representative else ()):
            term(terms, index)
    for campaign in book.problem.campaigns:
        for campaign_term in CAMPAIGN_TERMS:
            campaign_term(terms, campaign)
    bids.firmness(terms)
    model.terms.firm = terms.firm
    anchor = terms.variable(0, 0)  # keeps the objective an expression when nothing is bid
    model.value = pyo.Objective(
        expr=pyo.quicksum([anchor, *terms.earnings]) + book.market * market.supply,
        sense=pyo.maximize,
    )
    sponsors = market.lines.sponsors
    return model, terms.warnings + (sponsors.warnings if sponsors else [])


def terms_program(market: Market) -> tuple[Program, list[str]]:
    model, warnings = terms_model(market)
    levels = np.flatnonzero(market.lines.is_level[market.lines.slot_line])
    return replace(compiled(model), levels=levels), warnings
