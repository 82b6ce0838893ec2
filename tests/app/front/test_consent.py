"""The strings were written by the IAB's own encoder, `@iabgpp/cmpapi` 3.2.0."""

import pytest

from app.front.consent import find_refusal


def tcf(purposes):
    return f"CQvyPQAQvyPQAAAAAAENAAFgA{purposes}AAAAAAAAAAAAAA.IAAA.YAAAAAAAAAAA"


GRANTED, BY_INTEREST, ONLY_STORING, NO_STORING = map(tcf, ("OAAAA", "IAAAE", "IAAAA", "GAAAE"))
SEVERAL = f"DBADPbWA~{tcf('MAAAA')}~1-N-~CAAgAAAAAABA.QA~BAEAAABA.QA~BAgAAAEA.QA"
"""It has sections 2, 6, 7, 8 and 12, and opts out only of California's sharing."""


@pytest.mark.parametrize(
    ("consent", "is_allowed"),
    [(GRANTED, 1), (BY_INTEREST, 1), (ONLY_STORING, 0), (NO_STORING, 0), ("junk", 0), (None, 0)],
)
def test_tcf_must_allow_storing_and_capping(consent, is_allowed):
    for regs, user in [
        ({"gdpr": 1}, {"consent": consent}),
        ({"ext": {"gdpr": 1}}, {"ext": {"consent": consent}}),
        ({"gdpr": 1, "gpp": f"DBABMA~{consent}", "gpp_sid": [2]}, {}),
    ]:
        assert (find_refusal(regs, user) is None) == is_allowed
    assert find_refusal({"gdpr": 0}, {"consent": consent}) is None


@pytest.mark.parametrize(
    ("section", "opted_out", "stayed"),
    [
        (7, "DBABLA~CAAQAAAAAABA.QA", "DBABLA~CAAgAAAAAABA.QA"),
        (7, "DBABLA~CAAAAAAAAABA.YA", "DBABLA~CAAAAAAAAABA.QA"),
        (8, "DBABBg~BAQAAABA.QA", "DBABBg~BAgAAABA.QA"),
        (11, "DBABFg~BAEAAAQA", "DBABFg~BAIAAAQA"),
        (21, "DBABAYA~BAQAAAAAQA.QA", "DBABAYA~BAgAAAAAQA.QA"),
        (27, "DBABSYA~BQBA.AAA", "DBABSYA~BQCA.AAA"),
    ],
)
def test_a_us_opt_out_is_a_refusal(section, opted_out, stayed):
    assert find_refusal({"gpp": opted_out, "gpp_sid": [section]}, {}) == "GPP"
    assert find_refusal({"ext": {"gpp": opted_out}}, {}) == "GPP"
    assert find_refusal({"gpp": stayed, "gpp_sid": [section]}, {}) is None


def test_only_the_sections_that_apply_are_read():
    refusing = [
        n for n in (-1, 2, 6, 7, 8, 9, 12) if find_refusal({"gpp": SEVERAL, "gpp_sid": [n]}, {})
    ]
    assert refusing == [8, 9]


def test_canada_needs_purpose_two():
    allowed = "DBABDA~BQvyxeOQvyxeOAAAAAENAACAAIAAAAAAAAAAAAAAAA.YAAAAAAAAAA"
    assert find_refusal({"gpp": allowed, "gpp_sid": [5]}, {}) is None
    assert find_refusal({"gpp": allowed.replace("AIA", "AEA"), "gpp_sid": [5]}, {}) == "GPP"


def test_the_plain_signals():
    assert find_refusal({"gpp": SEVERAL, "gpp_sid": []}, {}) == "GPP"
    assert find_refusal({}, {}) is find_refusal({"us_privacy": "1YNN", "coppa": 0}, {}) is None
    for regs in ({"ext": {"gpc": "1"}}, {"coppa": 1}, {"us_privacy": "1YYN"}, {"gpp": "junk"}):
        assert find_refusal(regs, {})
