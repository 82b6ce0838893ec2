"""Eases the limit that a plan names for a bid, so that a test can solve again."""

from copy import deepcopy

CAPS = ("budget", "max_impressions")
OWN = {
    "pacing": ("pacing",),
    "daily_cap": ("daily_impressions", "daily_budget"),
    "frequency_cap": ("frequency_cap", "frequency_caps"),
    "representative": ("representative",),
}


def eased(data, told, limit=None):
    data, limit = deepcopy(data), limit or told.limited_by
    bid = next(each for each in data["bids"] if each["id"] == told.id)
    if limit in CAPS:
        bid[limit] = 1.5 * bid[limit] + 1
    elif limit in OWN:
        for term in OWN[limit]:
            bid.pop(term, None)
    elif limit == "guarantee_met":
        bid["guarantee"]["impressions"] = 1.5 * bid["guarantee"]["impressions"] + 10
    elif limit == "campaign_budget":
        next(c for c in data["campaigns"] if c["id"] == bid["campaign"]).pop("budget")
    elif limit == "campaign_term":
        for campaign in data["campaigns"]:
            campaign |= {"ratios": [], "constraints": [], "variables": []}
    elif limit == "supply":
        _doubled(data["supply"])
    elif limit == "outbid":
        data |= {"bids": [bid], "campaigns": _own_budget(data, bid)}
        if past := data.get("progress"):
            past["delivered"] = {k: v for k, v in past["delivered"].items() if k == told.id}
    elif limit == "market":
        data = eased(data, told, "outbid") | {"market_cpm": 0}
        for row in data["supply"].get("rows", ()):
            row.pop("market_cpm", None)
    elif limit == "bonus":
        bid["bonuses"] = [{"impressions": 1.01 * told.impressions + 1, "payment": 1e4}]
        if "progress" in data:  # a past that was planned for the threshold pins the shares to it
            bid.pop("pacing", None)
    elif limit == "share_of_voice":
        bid["sponsorship"]["share"] = 1
    elif limit == "house":
        bid |= {"house": False, "cpm": 100}
    elif limit == "forecast_error":
        data["options"]["forecast_error"] = 0
    else:
        raise ValueError(limit)
    return data


def _own_budget(data, bid):
    """The campaign, without what ties it to other bids."""
    return [
        {"id": c["id"], "budget": c.get("budget")}
        for c in data.get("campaigns", ())
        if c["id"] == bid.get("campaign")
    ]


def _doubled(supply):
    for holder in supply.get("rows") or [supply]:
        counts = holder["impressions"]
        holder["impressions"] = [2 * n for n in counts] if isinstance(counts, list) else 2 * counts
