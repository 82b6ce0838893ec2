"""OpenRTB 2.5 and 2.6 for banners: a bid request as an ad request, and the answers as bids."""

from typing import Annotated, Any, NamedTuple, Required
from urllib.parse import urlsplit

from pydantic import Field, with_config
from typing_extensions import TypedDict

from adalloc.books.ad_requests import Answer
from adalloc.errors import Fault, InvalidInputError
from adalloc.limits import MAX_SIZES
from adalloc.schema.base import Output
from adalloc.serving.decision import PRIORITY_FLOOR
from adalloc.serving.ledger import HOLD_SECONDS
from adalloc.serving.pages.requests import BrowserRequest
from app.front.catalogue import Catalogue

Json = dict[str, Any]

SEAT = "adalloc"
MAX_BODY = 64 * 2**10
MAX_IMPS = 30
MAX_FEATURES, MAX_VALUES, MAX_TEXT = 50, 30, 100
"""They limit one `ext.data`, one list in it, and one name or value. The rest is left out."""
INCREMENT = 0.01
"""A bid's price is so much above its floor."""

_Id = Annotated[str, Field(max_length=MAX_TEXT, pattern=r"[^\s\x00-\x1f]")]
_Pixels = Annotated[int, Field(ge=0, le=99_999)] | None
_Currency = Annotated[str, Field(pattern="^[A-Z]{3}$")]


class Format(TypedDict, total=False):
    w: _Pixels
    h: _Pixels


class Banner(Format, total=False):
    format: Annotated[list[Format], Field(max_length=MAX_SIZES)] | None


@with_config(allow_inf_nan=False)
class Imp(TypedDict, total=False):
    id: Required[_Id]
    tagid: str | None
    banner: Banner | None
    bidfloor: Annotated[float, Field(ge=0)] | None
    bidfloorcur: _Currency | None
    ext: Json | None


class Site(TypedDict, total=False):
    page: str | None
    ext: Json | None


class User(TypedDict, total=False):
    id: str | int | None
    consent: str | None
    eids: list[Any] | None
    ext: Json | None


class Regs(TypedDict, total=False):
    coppa: int | None
    gdpr: int | None
    gpc: int | str | None
    gpp: str | None
    gpp_sid: list[int] | None
    us_privacy: str | None
    ext: Json | None


class OpenRtbRequest(Output):
    """An OpenRTB bid request. Only the fields that are read are listed."""

    id: Annotated[str, Field(max_length=200)]
    imp: Annotated[list[Imp], Field(min_length=1, max_length=MAX_IMPS)]
    cur: list[_Currency] | None = None
    site: Site | None = None
    user: User | None = None
    regs: Regs | None = None
    ext: Json | None = None


class OpenRtbResponse(Output):
    id: str
    cur: str | None = None
    seatbid: list[Json]
    """It is empty if nothing won. Otherwise it has the seat `adalloc`."""
    nbr: int | None = None
    """It is 3 for a listed bot."""
    ext: Json | None = None
    """`tokens` has each imp's token, and `uses_id` tells whether the user's id may be kept."""


class Auction(NamedTuple):
    id: str
    currency: str
    imps: list[Imp]
    """These are the banners, in the order of the request's placements."""
    request: BrowserRequest


def read_auction(
    asked: OpenRtbRequest, catalogue: Catalogue, derived: dict[str, str], user: str | None
) -> Auction:
    """`derived` are the features that the server knows, which the page's own cannot replace."""
    if len({imp["id"] for imp in asked.imp}) < len(asked.imp):
        raise InvalidInputError([Fault("two imps have the same id", "/imp")])
    site, imps, placements = asked.site or {}, list[Imp](), list[Json]()
    if path := _find_path(site.get("page")):
        derived = derived | {"path": path}
    for imp in asked.imp:
        if (banner := imp.get("banner")) is None:
            continue
        formats = banner.get("format") or (banner,)
        sizes = [f"{w}x{h}" for each in formats if (w := each.get("w")) and (h := each.get("h"))]
        name, floor = (imp.get("tagid") or imp["id"])[:MAX_TEXT], imp.get("bidfloor")
        own = _read_features(imp.get("ext"), derived)
        own["placement"] = name
        market = floor and min(floor, catalogue.ceiling)
        placements.append({"id": imp["id"], "sizes": sizes, "features": own, "market_cpm": market})
        imps.append(imp)
    features = _read_features(site.get("ext"), derived)
    features |= _read_features((asked.user or {}).get("ext"), derived) | derived
    page = {"user": user, "features": features, "placements": placements, "trace": []}
    currency = _find_currency(asked, catalogue.currency)
    return Auction(asked.id, currency, imps, BrowserRequest.model_validate(page))


def find_user(user: User) -> str | None:
    """The publisher's own id comes first, then its shared id, which is the steadiest of others."""
    if user.get("id"):
        return str(user["id"])[:200]
    eids, found = user.get("eids") or (user.get("ext") or {}).get("eids"), None
    for eid in eids if isinstance(eids, list) else ():
        match eid:
            case {"source": source, "uids": [{"id": str(uid)}, *_]} if uid:
                found = uid[:200] if source == "pubcid.org" or not found else found
    return found


def write_response(
    auction: Auction, answers: list[Answer], catalogue: Catalogue, events: str, uses_id: bool
) -> Json:
    """`events` is the address under which browsers report."""
    bids, tokens = [], {}
    for imp, answer in zip(auction.imps, answers, strict=True):
        token = tokens[imp["id"]] = answer["token"]
        markup = catalogue.creatives.get((answer["bid"], answer["creative"]))
        if markup and (price := find_price(answer["cpm"], imp.get("bidfloor"))):
            viewable = {"event": 2, "method": 1, "url": f"{events}/viewable/{token}"}
            bid = {
                "id": imp["id"],
                "impid": imp["id"],
                "price": price,
                "dealid": answer["bid"],
                "crid": answer["creative"],
                "w": markup.width,
                "h": markup.height,
                "mtype": 1,
                "exp": 5 * HOLD_SECONDS,
                "adm": markup.write(events, token),
                "ext": {"prebid": {"type": "banner"}, "eventtrackers": [viewable]},
            }
            bids.append(bid)
    return {
        "id": auction.id,
        "cur": auction.currency,
        "seatbid": [{"seat": SEAT, "bid": bids}] if bids else [],
        "ext": {"tokens": tokens, "uses_id": uses_id},
    }


def find_price(offer: float, floor: float | None) -> float | None:
    """Gives None where the floor was past the ceiling, and the offer does not beat all of it."""
    if floor is None:
        return max(round(offer, 4), INCREMENT)
    is_beaten = floor > offer and offer < PRIORITY_FLOOR
    return None if is_beaten or floor >= PRIORITY_FLOOR else round(floor + INCREMENT, 4)


def _find_currency(asked: OpenRtbRequest, own: str | None) -> str:
    """Nothing is converted. A book that names no currency is taken to be in the request's."""
    floors = {imp.get("bidfloorcur"): at for at, imp in enumerate(asked.imp) if imp.get("bidfloor")}
    floors.pop(None, None)
    currency = own or next(iter(floors), None) or (asked.cur or ["USD"])[0]
    # Prebid.js takes any price for dollars, unless the page has named its currency.
    accepted = asked.cur or (
        ["USD"] if not floors and "prebid" in (asked.ext or ()) else [currency]
    )
    if currency not in accepted:
        raise InvalidInputError([Fault(f"the book's prices are in {currency}", "/cur")])
    if other := min(filter(None, floors.keys() - {currency}), default=None):
        message = f"this floor is in {other}, but the book's prices are in {currency}"
        raise InvalidInputError([Fault(message, f"/imp/{floors[other]}/bidfloorcur")])
    return currency


def _find_path(page: str | None) -> str | None:
    try:
        return (urlsplit(page[:1_000]).path[: 2 * MAX_TEXT] or "/") if page else None
    except ValueError:
        return None


def _read_features(ext: Json | None, derived: dict[str, str]) -> Json:
    """Pages put all sorts in `ext.data`, so what cannot be a feature is passed over."""
    data, features = ext and ext.get("data"), dict[str, Any]()
    for given, held in data.items() if type(data) is dict else ():
        if len(given) > MAX_TEXT or (name := given.strip().casefold()) in derived:
            continue
        if type(held) is list:
            features[name] = [value for value in held[:MAX_VALUES] if _is_value(value)]
        elif _is_value(held):
            features[name] = held
        if len(features) == MAX_FEATURES:
            break
    return features


def _is_value(held: object) -> bool:
    return len(held) <= MAX_TEXT if type(held) is str else isinstance(held, int | float)
