"""The contract's terms, read again from the wire dict with none of the book's or engine's code.

It knows tables and small marginals, horizons of UTC days, and flights given as `periods`.
"""

import math
from datetime import date, timedelta
from itertools import product

import numpy as np

from adalloc.targeting import parse_text


def values_of(features, name):
    held = features.get(name.strip().lower())
    held = held if isinstance(held, list) else [held]
    return frozenset(str(value).strip().lower() for value in held if value is not None)


def holds(node, features):
    if isinstance(node, str):
        node = parse_text(node)
    if node is None:
        return True
    if "not" in node:
        return not holds(node["not"], features)
    if "all" in node:
        return all(holds(child, features) for child in node["all"])
    if "any" in node:
        return any(holds(child, features) for child in node["any"])
    values = values_of(features, node["feature"])
    if "in" in node:
        return any(str(value).strip().lower() in values for value in node["in"])
    return any(
        node.get("gte", -math.inf) <= number <= node.get("lte", math.inf)
        and node.get("gt", -math.inf) < number < node.get("lt", math.inf)
        for number in map(float, values)
    )


def capped_share(offered, cap, per_user):
    """E[min(Binomial(V, offered), cap)] / E[V]."""
    seen = sum(
        users * min(k, cap) * math.comb(visits, k) * offered**k * (1 - offered) ** (visits - k)
        for visits, users in per_user.items()
        for k in range(visits + 1)
    )
    return seen / sum(visits * users for visits, users in per_user.items())


def _rows(supply):
    if supply["kind"] == "table":
        return [(row["features"], row["impressions"]) for row in supply["rows"]]
    choices = [
        [(name, value, share) for value, share in shares.items()]
        + [(name, None, max(0, 1 - sum(shares.values())))]
        for name, shares in supply["features"].items()
    ]
    return [
        (
            {name: value for name, value, _ in cell},
            np.array(supply["impressions"]) * math.prod(share for _, _, share in cell),
        )
        for cell in product(*choices)
    ]


def _cells(data):
    """(features, period, impressions) for each row and period, and each hour if that matters."""
    periods, start = data["horizon"]["periods"], date.fromisoformat(data["horizon"]["start"])
    hours = range(24) if "hour" in str(data["bids"]) else [0]
    for (features, counts), period, hour in product(_rows(data["supply"]), range(periods), hours):
        clock = {"hour": hour, "weekday": (start + timedelta(period)).strftime("%a")}
        if impressions := np.broadcast_to(counts, periods)[period] / len(hours):
            yield clock | features, period, impressions


class Deal:
    """One bid's terms."""

    def __init__(self, bid, contract):
        self.terms, self.id = bid, bid["id"]
        periods, now = contract.periods, contract.now
        first, last = bid.get("periods", (0, periods - 1))
        self.flight = range(first, min(last + 1, periods))
        self.remaining = range(max(first, now), self.flight.stop)
        self.matches = contract.where(bid.get("targeting")) & np.isin(
            contract.period, self.remaining
        )
        self.price = (
            bid.get("cpm", 0) / 1000
            + bid.get("vcpm", 0) * bid.get("viewability", 0) / 1000
            + bid.get("cpc", 0) * bid.get("ctr", 0)
            + bid.get("cpa", 0) * bid.get("conversion_rate", 0)
        )
        reported = contract.data.get("progress", {}).get("delivered", {}).get(self.id, [])
        self.history = [*reported, *[0] * periods][:periods] if isinstance(reported, list) else None
        self.served = float(np.sum(reported))
        inside = (
            len(self.remaining) / (last + 1 - self.remaining.start)
            if last >= periods and self.flight
            else 1
        )

        def prorated(total):
            return min(total, self.served) + max(total - self.served, 0) * inside

        promise = bid.get("guarantee", {})
        promised = (
            promise["clicks"] / bid["ctr"] if "clicks" in promise else promise.get("impressions")
        )
        caps = [bid[key] / bid["ctr"] for key in bid.keys() & {"max_clicks"}]
        caps += [bid[key] for key in bid.keys() & {"max_impressions"}]
        cap = min(caps, default=math.inf if promised is None else promised)
        if "budget" in bid and self.price:
            cap = min(cap, bid["budget"] / self.price)
        self.cap = prorated(cap)
        self.owed = prorated(promised or 0) if self.flight else 0
        self.penalty = promise.get("penalty_cpm", 0) / 1000
        self.counted = min(self.served, self.cap)
        self.is_firm = promise.get("firm", False)
        self.a_day = bid.get("daily_impressions", math.inf)
        if "daily_budget" in bid and self.price:
            self.a_day = min(self.a_day, bid["daily_budget"] / self.price)
        sponsorship = bid.get("sponsorship", {})
        self.share = sponsorship.get("share", 0)
        self.flat = sponsorship.get("fee", 0) * len(self.flight) / (last + 1 - first)
        self.flat += sponsorship.get("cost_per_day", 0) * len(self.flight)
        self.supplied = [p for p in self.flight if contract.has_supply(bid.get("targeting"), p)]


class Contract:
    """A delivery is an array of bids x cells, in the periods still to plan."""

    def __init__(self, data):
        self.data, self.periods = data, data["horizon"]["periods"]
        self.now = data.get("progress", {}).get("period", 0)
        self.market = data.get("market_cpm", 0) / 1000
        self.campaigns = data.get("campaigns", [])
        per_user = data["supply"].get("impressions_per_user", {})
        self.per_user = {int(visits): users for visits, users in per_user.items()}
        self._cells = cells = list(_cells(data))
        self.supply = sum(impressions for _, _, impressions in cells)
        ahead = [cell for cell in cells if cell[1] >= self.now]
        self.features = [features for features, _, _ in ahead]
        self.period = np.array([period for _, period, _ in ahead], int)
        self.mass = np.array([impressions for _, _, impressions in ahead], float)
        self.deals = [Deal(bid, self) for bid in data["bids"]]
        self.index = {deal.id: index for index, deal in enumerate(self.deals)}
        self.variables = {
            (campaign["id"], variable["id"]): variable
            for campaign in self.campaigns
            for variable in campaign.get("variables", [])
        }

    def where(self, targeting):
        tree = parse_text(targeting) if isinstance(targeting, str) else targeting
        return np.array([holds(tree, features) for features in self.features], bool)

    def has_supply(self, targeting, period):
        return any(holds(targeting, features) for features, at, _ in self._cells if at == period)

    def sponsored(self):
        """Bids x cells: what sponsorships without caps take."""
        shares = np.array([deal.share * deal.matches for deal in self.deals])
        return shares / np.maximum(shares.sum(axis=0), 1) * self.mass

    def firm_shortfall(self, delivery):
        totals = zip(self.deals, self.totals(delivery), strict=True)
        return sum(max(deal.owed - total, 0) for deal, total in totals if deal.is_firm)

    def bonuses(self):
        """({bid index: threshold}, payment) for bids' and campaigns' bonuses alike."""
        for index, deal in enumerate(self.deals):
            for bonus in deal.terms.get("bonuses", []):
                yield {index: bonus["impressions"]}, bonus["payment"]
        for campaign in self.campaigns:
            for bonus in campaign.get("bonuses", []):
                needs = {self.index[id]: need for id, need in bonus["thresholds"].items()}
                yield needs, bonus["payment"]

    def totals(self, delivery):
        return delivery.sum(axis=1) + [deal.counted for deal in self.deals]

    def value(self, delivery, variables):
        totals = self.totals(delivery)
        unsold = self.supply - delivery.sum() - sum(deal.served for deal in self.deals)
        return (
            self.market * unsold
            + sum(
                deal.price * total + deal.flat - deal.penalty * max(deal.owed - total, 0)
                for deal, total in zip(self.deals, totals, strict=True)
            )
            + sum(
                payment
                for needs, payment in self.bonuses()
                if all(totals[index] >= need * (1 - 1e-6) for index, need in needs.items())
            )
            + sum(self.variables[key].get("value", 0) * level for key, level in variables.items())
        )
