"""A table past the limit is refused by its brackets, before it is parsed."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adalloc.errors import TooLargeError
from adalloc.limits import MAX_TABLE_ROWS
from adalloc.schema import parse_problem
from app.offload import uploads
from tests.jobs import refusal, small_problem
from tests.running import Served

TEXT = st.text('"\\{}[],é', max_size=5)
ROW = st.dictionaries(TEXT, TEXT | st.lists(TEXT, max_size=2) | st.dictionaries(TEXT, TEXT))


@given(st.lists(ROW, max_size=6), st.integers(1, 50), st.sampled_from([None, 1]))
def test_rows_are_counted_whatever_their_text_holds(rows, piece, indent):
    data = {"id": '"rows": [{}]', "supply": {"rows": rows}, "bids": [{}, {"rows": [{}]}]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(uploads, "MB", piece)
        assert uploads._table_rows(json.dumps(data, indent=indent).encode()) == len(rows)


def test_jobs_and_books_refuse_it_within_a_small_memory_cap(tmp_path, store_url):
    rows = ",".join(['{"features":{"geo":"US"},"impressions":1}'] * (MAX_TABLE_ROWS + 1))
    problem = json.dumps(small_problem(supply={"kind": "table", "rows": []}))
    problem = problem.replace('"rows": []', f'"rows": [{rows}]')
    with Served(tmp_path, "api", redis_url=store_url, job_memory_mb=500) as api:
        client = api.ready("/healthz").client
        for pointer, response in {
            "/supply/rows": client.post("/v1/jobs", content=problem),
            "/problem/supply/rows": client.put("/v1/books/b", content=f'{{"problem":{problem}}}'),
        }.items():
            (fault,) = refusal(response, 413)["errors"]
            assert fault["pointer"] == pointer
            assert "2,000,000 rows" in fault["detail"]


def test_the_library_refuses_it_before_looking_at_a_row():
    with pytest.raises(TooLargeError, match="2,000,000 rows"):
        parse_problem(small_problem(supply={"kind": "table", "rows": [0] * (MAX_TABLE_ROWS + 1)}))
