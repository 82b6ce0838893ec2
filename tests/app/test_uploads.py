import gzip

import pytest

from app.examples import BID_SHEET, SUPPLY_FILE
from tests.books import RunningBook, tiny_problem
from tests.jobs import refusal
from tests.running import until

TOTAL = 259_500


def test_a_report_and_a_bid_sheet_lead_to_a_plan_and_a_quote(service):
    client = service.client
    uploaded = client.post("/v1/supplies", content=SUPPLY_FILE)
    supply, address = uploaded.json(), uploaded.headers["location"]
    assert (uploaded.status_code, supply["impressions"]) == (201, TOTAL)
    assert client.get(address).json() == supply
    assert supply in client.get("/v1/supplies").json()["supplies"]

    parameters = {"supply": supply["id"], "timezone": "Europe/Paris"}
    sheet = client.post("/v1/bids/read", content=BID_SHEET, params=parameters).json()
    assert sheet["horizon"]["timezone"] == "Europe/Paris"
    problem = {name: sheet[name] for name in ("horizon", "bids", "campaigns")}
    job = service.solve(problem | {"supply": {"kind": "stored", "id": supply["id"]}})
    assert service.job(job)["value"] == pytest.approx(900, rel=1e-3)

    request = {"bid": {"id": "new", "targeting": "geo = CA"}}
    assert client.post(f"/v1/jobs/{job}/quotes", json=request).json()["matching"] == pytest.approx(
        17_500
    )
    assert client.delete(address).status_code == 204
    refusal(client.get(address), 404)
    assert "deleted" in refusal(client.post(f"/v1/jobs/{job}/quotes", json=request), 409)["detail"]
    assert client.get(f"/v1/jobs/{job}/policy").status_code == 200


def test_a_multipart_upload_keeps_its_name_as_text(service):
    file = ("../März <b>.csv.gz", gzip.compress(SUPPLY_FILE.encode()))
    supply = service.client.post("/v1/supplies", files={"file": file}).json()
    assert (supply["name"], supply["impressions"]) == (file[0], TOTAL)


def test_a_large_multipart_upload_is_read_whole(service):
    log = "geo,device\n" + "US,mobile\nCA,desktop\n" * 100_000
    supply = service.client.post("/v1/supplies", files={"file": ("log.csv", log)}).json()
    assert supply["impressions"] == 200_000


def test_parameters_override_the_reading(service):
    parameters = {"count_column": "none", "ignore": ["device", "impressions"], "name": "mine"}
    supply = service.client.post("/v1/supplies", content=SUPPLY_FILE, params=parameters).json()
    features = [column["name"] for column in supply["columns"] if column["role"] == "feature"]
    assert (supply["name"], supply["impressions"], features) == ("mine", 4, ["geo"])


@pytest.mark.parametrize(
    ("route", "parameter", "value"),
    [
        ("/v1/supplies", "count_column", "absent"),
        ("/v1/supplies", "date_order", "sideways"),
        ("/v1/supplies", "count_colum", "impressions"),
        ("/v1/bids/read", "supply", "unknown"),
        ("/v1/bids/read", "timezone", "Mars/Olympus"),
    ],
)
def test_a_bad_parameter_is_named(service, route, parameter, value):
    content = SUPPLY_FILE if route == "/v1/supplies" else BID_SHEET
    response = service.client.post(route, content=content, params={parameter: value})
    assert refusal(response, 422)["errors"][0]["parameter"] == parameter


@pytest.mark.parametrize(
    ("upload", "status"),
    [
        ({"content": b""}, 422),
        ({"content": bytes(range(256))}, 422),
        ({"content": b"rubbish", "headers": {"Content-Type": "multipart/form-data"}}, 400),
        ({"files": {"a": ("a.csv", SUPPLY_FILE), "b": ("b.csv", SUPPLY_FILE)}}, 422),
        ({"files": {"file": ("a.csv", SUPPLY_FILE)}, "data": {"count_column": "none"}}, 422),
    ],
    ids=["empty", "binary", "broken multipart", "two files", "a parameter in the form"],
)
def test_a_refused_upload_leaves_nothing(service, upload, status):
    before = service.client.get("/v1/supplies").json()
    refusal(service.client.post("/v1/supplies", **upload), status)
    assert service.client.get("/v1/supplies").json() == before
    assert not list(service.data.glob("adalloc-scratch/*/body"))


def test_a_supply_gives_a_template_that_plans_and_all_of_its_values(service):
    client = service.client
    rows = [f"2027-03-01,s{index:03},=x,{index + 1}000" for index in range(200)]
    file = "\n".join(["date,Ad unit,kind,impressions", *rows])
    supply = client.post("/v1/supplies", content=file).json()["id"]

    address = f"/v1/supplies/{supply}"
    values = client.get(f"{address}/values", params={"feature": "ad unit"}).json()["values"]
    assert (values[0], len(set(values))) == ("s199", 200)
    refusal(client.get(f"{address}/values", params={"feature": "colour"}), 404)
    refusal(client.get("/v1/supplies/gone/template.csv"), 404)

    template = client.get(f"{address}/template.csv").content
    assert b"=x" not in template
    sheet = client.post("/v1/bids/read", content=template, params={"supply": supply}).json()
    assert sheet["columns"]["Ad unit"] == sheet["columns"]["kind"] == "feature"
    assert sheet["bids"][0]["targeting"] == '"Ad unit" = s199'


def test_an_unknown_column_comes_back_with_a_menu(service):
    supply = service.client.post("/v1/supplies", content=SUPPLY_FILE).json()["id"]

    def read(**parameters):
        content = "id,cpm,goal,Market\na,5,1000,Canada\n"
        parameters |= {"supply": supply, "firm_guarantees": True, "even_pacing": True}
        return service.client.post("/v1/bids/read", content=content, params=parameters)

    (fault,) = refusal(read(), 422)["errors"]
    assert (fault["parameter"], fault["column"]) == ("columns", "Market")
    assert {"budget", "feature:geo", "ignore"} <= set(fault["choices"])
    (bid,) = read(columns="Market=feature:geo").json()["bids"]
    assert (bid["targeting"], bid["guarantee"]["firm"], bid["pacing"]) == (
        "geo = CA",
        True,
        "steady",
    )


def test_a_sheet_for_a_book_counts_no_delivery_twice(service):
    early = {"id": "early", "cpm": 9, "start": "2027-02-20", "targeting": "geo = US"}
    late = {"id": "late", "cpm": 9, "start": "2027-03-01", "targeting": "geo = CA"}
    book = RunningBook.opened(service, tiny_problem(early, late))
    assert book.decide(100) == {"early": 100}
    content = "id,cpm,start,goal,delivered\nearly,9,2027-02-20,5000,1100\nlate,9,2027-03-01,800,30"

    def goals(**parameters):
        reply = service.client.post("/v1/bids/read", content=content, params=parameters)
        return [bid["guarantee"]["impressions"] for bid in reply.json()["bids"]]

    until(lambda: book.bid("early")["delivered"] == 100)
    assert goals() == [3900, 770]
    assert goals(book=book.name) == [5000, 800]

    for parameters in ({"book": book.name}, {"start": "2027-03-01"}):
        sheet = service.client.post("/v1/bids/read", content=content, params=parameters).json()
        service.client.put(f"/v1/books/{book.name}/bids", json={"bids": sheet["bids"][:1]})
        early = book.bid("early")
        assert (early["goal"], early["delivered"]) == (5000, 1100 if "book" in parameters else 1200)

    content = "id,cpm,start,goal\nearly,9,2027-02-20,5000\nnew,9,2027-03-01,800"
    parameters = {"book": book.name, "start": "2027-03-03"}
    sheet = service.client.post("/v1/bids/read", content=content, params=parameters).json()
    assert sheet["bids"][0]["opening_balance"]["impressions"] == 1100
    (warning,) = sheet["warnings"]
    assert warning.startswith("The flights of 'new' began")


def test_a_job_whose_guarantee_is_outbid_mentions_the_switches(service):
    content = "id,cpm,goal\nbooked,2,3000\nspot,5,\n"

    def plan(**switches):
        bids = service.client.post("/v1/bids/read", content=content, params=switches).json()["bids"]
        return service.client.get(f"/v1/jobs/{service.solve(tiny_problem(*bids))}/plan").json()

    assert "`firm_guarantees`" in plan()["warnings"][0]
    firm = plan(firm_guarantees=True)
    assert firm["bids"][0]["impressions"] == pytest.approx(3000, rel=1e-3)
    assert "firm_guarantees" not in str(firm["warnings"])
