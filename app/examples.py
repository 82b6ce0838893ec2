"""The examples in the spec. They fit together, and a test runs them in order."""

PROBLEM = {
    "horizon": {"start": "2027-03-01", "periods": 7, "timezone": "America/New_York"},
    "supply": {
        "kind": "table",
        "rows": [
            {"features": {"geo": "US", "device": "mobile"}, "impressions": 120_000},
            {"features": {"geo": "US", "device": "desktop"}, "impressions": 60_000},
            {"features": {"geo": "CA", "device": "mobile"}, "impressions": 25_000},
        ],
    },
    "bids": [
        {"id": "bank", "targeting": "geo = US", "cpm": 6.5, "budget": 4_000},
        {
            "id": "phones",
            "targeting": "device = mobile",
            "cpm": 4,
            "guarantee": {"impressions": 700_000, "penalty_cpm": 2},
        },
    ],
    "market_cpm": 0.8,
}
SUPPLY_FILE = """date,geo,device,impressions
2027-03-01,US,mobile,118000
2027-03-01,CA,desktop,9000
2027-03-02,US,mobile,124000
2027-03-02,CA,desktop,8500
"""
BID_SHEET = """id,targeting,cpm,budget,start,end
bank,geo = US,$6.50,900,2027-03-01,2027-03-02
"""
QUOTE = {"bid": {"id": "airline", "targeting": "geo = US and device = desktop"}, "impressions": 1e5}
PUBLISH = {"job": "JOB_ID"}
DECISIONS = {
    "impressions": [{"features": {"geo": "CA", "device": "mobile"}, "time": "2027-03-02T09:30"}]
}
SIGN_IN = {"key": "YOUR_KEY"}
BOOK = {"problem": PROBLEM, "counts": "decisions", "plan_every": None}
BIDS = {"bids": PROBLEM["bids"]}
BID = {"targeting": "geo = US", "cpm": 7, "budget": 4_000}
BOOKING = {"bid": {"id": "airline", "targeting": "geo = US", "cpm": 9}, "impressions": 1e5}
DELIVERIES = {"as_of": "2027-03-03", "delivered": {"bank": [85_000, 91_000]}}
DELIVERY_REPORT = """date,line item,impressions
2027-03-01,bank,85000
2027-03-02,bank,91000
"""
AD_REQUESTS = {
    "requests": [
        {
            "user": "u7",
            "features": {"section": "sport"},
            "placements": [{"id": "top", "sizes": ["728x90"], "market_cpm": 1.2}, {"id": "side"}],
        }
    ]
}
EVENTS = {"events": [{"token": "from an ad request's answer", "kind": "impression"}]}
OPENRTB = {
    "id": "page-1",
    "imp": [{"id": "top", "banner": {"format": [{"w": 728, "h": 90}]}, "bidfloor": 1.2}],
    "site": {"page": "https://www.example.com/sport", "ext": {"data": {"section": "sport"}}},
    "user": {"id": "u7"},
}
