"""A publisher's page in Chromium, with the real Prebid.js and a mock header bidder."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from adalloc.store import Store, keys
from tests.app.front.sites import Site, deal, problem_of_today
from tests.prebid import fetch_prebid
from tests.running import PATIENCE, Up, until

KEY = "the-key"
SIZES = {"top": (728, 90), "side": (300, 250), "foot": (320, 50)}
HEADER_BIDS = {"top": 0.5, "side": 40, "foot": 0.5}
PRYING = """<a href="${CLICK_URL}" style="display:block;height:90px">Cars</a><script>
const tell = (name, attempt) => Promise.resolve().then(attempt)
  .then(() => "reached", () => "refused")
  .then((outcome) => top.postMessage({ pried: [name, outcome] }, "*"));
tell("page", () => top.document.title);
tell("cookie", () => document.cookie);
tell("api", () => fetch("API/v1/books", { credentials: "include" }).then((r) => r.json()));
fetch("API/v1/books/NAME/plans", { method: "POST", mode: "no-cors", credentials: "include" });
</script>"""
PAGE = """<!doctype html><title>News</title>
<div id="top" data-adalloc="728x90"></div><div id="side" data-adalloc="300x250"></div>
<div style="height:3000px"></div>
<div id="foot" data-adalloc="320x50" data-lazy style="height:50px"></div>
<script src="/prebid.js"></script><script>
const pried = {};
addEventListener("message", ({ data }) => data.pried && (pried[data.pried[0]] = data.pried[1]));
pbjs.que.push(() => pbjs.addAdUnits(UNITS));
</script>"""
TAG = """<script async src="API/v1/tag.js" data-book="NAME"
  data-timeout="60000" data-header-timeout="60000"></script>"""
ADAPTER = """<script>pbjs.que.push(() => {
  pbjs.setConfig({ bidViewabilityIO: { enabled: true }, s2sConfig: { enabled: true, accountId: "1",
    bidders: ["adalloc"], timeout: 30000, endpoint: "API/v1/books/NAME/openrtb" } });
  pbjs.adUnits.forEach((unit) => unit.bids.push({ bidder: "adalloc", params: {} }));
  pbjs.requestBids({ timeout: 60000, bidsBackHandler() {
    const frame = document.getElementById("top").appendChild(document.createElement("iframe"));
    pbjs.renderAd(frame.contentDocument, pbjs.getHighestCpmBids("top")[0].adId);
  } });
});</script>"""


class Publisher(BaseHTTPRequestHandler):
    """It is the site, the advertiser's page and the header bidder."""

    def do_GET(self):
        kind = "text/javascript" if self.path.endswith(".js") else "text/html"
        self.reply(self.server.files.get(self.path, "<title>Shop</title>"), kind)

    def do_POST(self):
        asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        bids = [
            {"id": imp["id"], "impid": imp["id"], "price": HEADER_BIDS[name], "crid": "h"}
            | {"adm": f"<p>Header ad {name}</p>", **size}
            for imp in asked["imp"]
            for size in imp["banner"]["format"]
            for name in SIZES
            if SIZES[name] == (size["w"], size["h"])
        ]
        self.reply(json.dumps({"id": asked["id"], "seatbid": [{"bid": bids}]}), "application/json")

    def reply(self, text, kind):
        self.send_response(200)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    prebid = fetch_prebid()
    with (
        Up(tmp_path_factory.mktemp("site"), api_key=KEY) as up,
        ThreadingHTTPServer(("127.0.0.1", 0), Publisher) as server,
    ):
        site = Site(up.ready())
        site.origin = origin = f"http://127.0.0.1:{server.server_port}"

        def place(text):
            return text.replace("API", up.url).replace("NAME", site.name)

        def sold(name, cpm, *sizes, html="<p>An ad</p>", **terms):
            ad = {"html": place(html), "link": f"{origin}/shop?{name}"}
            return deal(name, cpm, creatives=[{"id": s, "size": s} | ad for s in sizes], **terms)

        problem = problem_of_today(
            sold("tarnwick", 9, "728x90", html=PRYING, exclusions=["cars"], frequency_cap=2),
            sold("rival", 5, "320x50", exclusions=["cars"]),
            sold("bank", 3, "728x90", "300x250", "320x50"),
        )
        site.put("", {"problem": problem, "counts": "events", "sites": [origin]})
        params = {"endpoint": f"{origin}/bidder", "sid": "1", "token": "t"}
        units = [
            {"code": name, "mediaTypes": {"banner": {"sizes": [size]}}}
            | {"bids": [{"bidder": "rixengine", "params": params}]}
            for name, size in SIZES.items()
        ]
        page = PAGE.replace("UNITS", json.dumps(units))
        server.files = {"/prebid.js": prebid, "/": page + place(TAG)}
        server.files["/adapter"] = page + place(ADAPTER)
        server.files["/hasty"] = page + place(TAG).replace('timeout="60000"', 'timeout="300"', 1)
        server.files["/plain"] = page.partition("<script")[0] + place(TAG)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        site.settled()
        yield site
        server.shutdown()


@pytest.fixture
def reader(browser, site):
    """The reader is also signed in to the service."""
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE * 1000)
        assert context.request.post(f"{site.served.url}/v1/session", data={"key": KEY}).ok
        yield context.new_page()


def visit(reader, site, path="/"):
    """The deal that each placement won."""
    with reader.expect_response("**/openrtb") as asked:
        reader.goto(site.origin + path)
    return {b["impid"]: b["dealid"] for seat in asked.value.json()["seatbid"] for b in seat["bid"]}


def find_ad(reader, placement):
    return reader.frame_locator(f"#{placement} iframe").frame_locator("iframe")


def await_count(reader, site, bid, kind, count):
    until(lambda: reader.evaluate("1") and site.counts[bid][kind] >= count)
    assert site.counts[bid][kind] == count


def count_users(site):
    with contextlib.closing(Store(site.served.store_url)) as store:
        return len(store.redis.keys(keys.users(store.books.get(site.name).uid) + "*"))


def test_deals_compete_with_header_bids_and_count_as_they_are_seen(reader, site):
    # The rival outbids the bank for the foot, but cannot share the page with Tarnwick.
    assert visit(reader, site) == {"top": "tarnwick", "foot": "bank"}
    expect(find_ad(reader, "side").get_by_text("Header ad side")).to_be_visible()
    await_count(reader, site, "tarnwick", "viewable", 1)
    assert site.counts["bank"] == {"delivered": 0, "viewable": 0, "clicks": 0}
    reader.wait_for_function("Object.keys(pried).length === 3")
    assert set(reader.evaluate("pried").values()) == {"refused"}
    (forged,) = until(lambda: site.served.events("request", path=f"{site.url}/plans"))
    assert forged["status"] in (401, 403)

    for name, bid, text in (("top", "tarnwick", "Cars"), ("foot", "bank", "An ad")):
        reader.locator(f"#{name}").scroll_into_view_if_needed()
        await_count(reader, site, bid, "viewable", 1)
        with reader.context.expect_page() as opened:
            find_ad(reader, name).get_by_text(text).click()
        expect(opened.value).to_have_url(f"{site.origin}/shop?{bid}")
        opened.value.close()
        assert site.counts[bid] == {"delivered": 1, "viewable": 1, "clicks": 1}

    assert visit(reader, site)["top"] == "tarnwick"
    await_count(reader, site, "tarnwick", "delivered", 2)
    assert visit(reader, site) == {"top": "bank", "foot": "rival"}
    assert count_users(site) == 1
    assert "market" in {event["kind"] for event in site.get("/traces")["events"]}

    reader.goto(f"{site.served.url}/books/{site.name}#connect")
    expect(reader.locator("#snippet")).to_contain_text(f'data-book="{site.name}"')
    expect(reader.locator("#traces details[open]")).to_contain_text("reached its frequency cap")


def test_global_privacy_control_stores_no_user(reader, site):
    reader.add_init_script("navigator.globalPrivacyControl = true")
    before = count_users(site)
    assert visit(reader, site, "/plain") == {"top": "bank", "side": "bank", "foot": "rival"}
    expect(reader.locator("#top")).to_have_attribute("data-adalloc-drawn", "deal")
    assert (count_users(site), reader.evaluate("localStorage.length")) == (before, 0)


@pytest.mark.parametrize(
    ("path", "fault"), [("/", lambda route: route.abort()), ("/hasty", lambda _: None)]
)
def test_header_bids_are_drawn_if_we_are_down_or_slow(reader, site, path, fault):
    reader.route("**/openrtb", fault)
    reader.goto(site.origin + path)
    expect(find_ad(reader, "top").get_by_text("Header ad top")).to_be_visible()
    reader.unroute_all(behavior="ignoreErrors")


def test_prebids_own_adapter_needs_no_tag(reader, site):
    with reader.expect_response("**/events/viewable/*") as seen:
        assert visit(reader, site, "/adapter")["top"] == "bank"
    assert seen.value.status == 204
    targeting = reader.evaluate("pbjs.getAdserverTargetingForAdUnitCode('foot')")
    assert targeting["hb_deal_adalloc"] == "rival"
    expect(find_ad(reader, "top").locator("iframe[sandbox]")).to_be_visible()


def test_one_click_opens_the_demo_and_its_counts_move(reader, site):
    reader.goto(site.served.url)
    reader.get_by_role("link", name="See it on a web page").click()
    expect(find_ad(reader, "top").get_by_text("An example ad")).to_be_visible()
    expect(reader.locator("#demo-status")).to_contain_text("2 viewable")


def test_a_bids_form_takes_creatives_and_page_rules(reader, site):
    book = Site.selling(site.served, {"id": "tea", "cpm": 4}, sites=[])
    reader.goto(f"{site.served.url}/books/{book.name}")
    reader.get_by_label("Sites", exact=True).fill("https://a.example, https://B.example/")
    reader.get_by_role("button", name="Save the sites").click()
    expect(reader.locator("#connect-warnings")).to_contain_text("1 bid has no creative")
    reader.get_by_role("button", name="Edit tea").click()
    reader.get_by_text("Creatives, and rules for a page").click()
    reader.get_by_role("button", name="Add a creative").click()
    typed = {"Creative's name": "box", "Size": "300x250", "HTML, in place": "<b>Tea</b>"}
    for label, text in (
        typed | {"Most on one page": "1", "Competitor labels": "tea, cafés"}
    ).items():
        reader.locator("#bid-form").get_by_label(label).fill(text)
    reader.get_by_role("button", name="Save the bid").click()
    expect(reader.locator("#bid-dialog")).to_be_hidden()
    saved, creative = book.get(), {"id": "box", "size": "300x250", "html": "<b>Tea</b>"}
    assert saved["sites"] == ["https://a.example", "https://b.example"]
    rules = {"max_per_page": 1, "exclusions": ["tea", "cafés"], "creatives": [creative]}
    assert saved["problem"]["bids"] == [{"id": "tea", "cpm": 4} | rules]
