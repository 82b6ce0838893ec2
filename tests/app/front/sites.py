"""A book as a browser on its site calls it."""

import html
import re
import secrets
from datetime import UTC, datetime

from tests.books import ok, tiny_problem
from tests.pages import ServedPages

SITE = "https://www.news.example"
FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
LINK = "https://shop.example/sale?a=1&b=2"


def deal(name, cpm, size="300x250", **terms):
    creative = {"id": "box", "size": size, "image": "https://shop.example/a.png", "link": LINK}
    return {"id": name, "cpm": cpm, "creatives": [creative]} | terms


def imp(name, floor=None, **fields):
    return {"id": name, "banner": {"format": [{"w": 300, "h": 250}]}, "bidfloor": floor} | fields


def problem_of_today(*bids):
    problem = tiny_problem(*bids, start=datetime.now(UTC).date().isoformat())
    problem["supply"]["rows"][0]["features"] |= {
        "domain": "news.example",
        "path": "/sport",
        "device": "mobile",
        "country": "CA",
        "placement": "top",
        "tier": "free",
        "tags": "b",
    }
    problem["supply"]["mean_impressions_per_user_per_day"] = 3
    return problem


def bids_in(reply):
    return {bid["impid"]: bid for seat in reply["seatbid"] for bid in seat["bid"]}


def addresses_in(bid):
    return {
        kind: url
        for url, kind in re.findall(r'(http[^"]+/v1/events/(\w+)/[^"]+)', html.unescape(bid["adm"]))
    }


class Site(ServedPages):
    """Each is a client of its own, as a proxy on the same machine would tell."""

    def __init__(self, served, name=None):
        super().__init__(served, name)
        client = f"2001:db8:{secrets.token_hex(2)}:{secrets.token_hex(2)}::1"
        self.headers = {"Origin": SITE, "User-Agent": FIREFOX, "X-Forwarded-For": client}
        self.front = self.client

    @classmethod
    def selling(cls, served, *bids, **settings):
        return cls.opened(served, problem_of_today(*bids), **{"sites": [SITE]} | settings)

    def send(self, *imps, headers=None, **fields):
        body = {"id": "r", "imp": list(imps or [imp("a")])} | fields
        headers = self.headers | (headers or {})
        return self.front.post(f"{self.url}/openrtb", json=body, headers=headers)

    def deals(self, *imps, **fields):
        return {name: b["dealid"] for name, b in bids_in(ok(self.send(*imps, **fields))).items()}

    def visit(self, url, method="GET", **headers):
        return self.front.request(method, url, headers=self.headers | headers)
