"""A book in; its terms out, as one Pyomo block compiled to the matrices that all stages share."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from adalloc._released import Market
from adalloc.engine.terms import bids, campaigns, caution, steady
from adalloc.engine.terms.block import TermInputs, Terms
from adalloc.engine.terms.program import Program, compiled

__all__ = ["Market", "TermInputs", "terms_model", "terms_program"]

WHOLESALE_TERMS = (bids.prices, bids.sponsorships, caution.lateness)
"""Every bid has these terms, so each is written for all bids at once."""
BID_TERMS = (
    bids.cap,
    bids.guarantee,
    bids.bonuses,
    bids.daily_limits,
    steady.steady_pacing,
    bids.share_pacing,
    bids.representative,
    bids.frequency_cap,
)
CAMPAIGN_TERMS = (
    campaigns.budget,
    campaigns.ratios,
    campaigns.bonuses,
    campaigns.variables,
    campaigns.constraints,
)


def terms_model(market: TermInputs) -> tuple[Any, list[str]]:
    """Returns a model that lacks only the supply that bounds `delivered`, and its warnings."""
    instance = market.instance
    model = pyo.ConcreteModel()
    model.terms = pyo.Block()
    terms = Terms(model.terms, market, bids.demand_limits(market))
    for shared in WHOLESALE_TERMS:
        shared(terms)
    for index in range(len(instance.bids)):
        for term in BID_TERMS:
            term(terms, index)
    for campaign in instance.problem.campaigns:
        for campaign_term in CAMPAIGN_TERMS:
            campaign_term(terms, campaign)
    bids.firmness(terms)
    model.terms.firm = terms.firm
    model.value = pyo.Objective(expr=terms.objective(), sense=pyo.maximize)
    sponsors = market.lines.sponsors
    return model, terms.warnings + (sponsors.warnings if sponsors else [])


def terms_program(market: TermInputs) -> tuple[Program, list[str]]:
    model, warnings = terms_model(market)
    levels = np.flatnonzero(market.lines.is_level[market.lines.demand_line])
    return replace(compiled(model), levels=levels), warnings
