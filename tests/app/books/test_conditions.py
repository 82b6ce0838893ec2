"""Conditional requests and HEAD, as RFC 9110 has them."""

from tests.books import RunningBook, ok, tiny_problem
from tests.jobs import refusal

BANK = {"id": "bank", "cpm": 10}
BODY = {"problem": tiny_problem(BANK), "plan_every": None}


def test_the_tag_of_a_deleted_book_does_not_fit_its_successor(service):
    book = RunningBook(service)
    tag = book.client.put(book.url, json=BODY).headers["etag"]
    ok(book.client.delete(book.url))
    book.put("", BODY)
    refusal(book.client.put(f"{book.url}/bids", json={"bids": []}, headers={"If-Match": tag}), 412)
    assert book.put("/bids", {"bids": []}, headers={"If-Match": '"1"'})["removed"] == ["bank"]


def test_tags_hold_through_a_proxy_and_star_speaks_of_the_bid(service):
    book = RunningBook.opened(service, tiny_problem(BANK))

    def put(bid, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return book.client.put(f"{book.url}/bids/{bid}", json={"cpm": 3}, headers=headers)

    tag = book.client.get(book.url).headers["etag"]
    refusal(put("bank", If_None_Match=tag), 412)
    refusal(put("new", If_Match="*"), 412)
    refusal(put("bank", If_None_Match="*"), 412)
    ok(put("bank", If_Match=f'{tag[:-1]}-gzip"'))
    assert ok(put("new", If_None_Match="*"))["added"] == ["new"]
    held = {"If-None-Match": book.client.get(f"{book.url}/policy").headers["etag"][:-1] + '-gzip"'}
    assert book.client.get(f"{book.url}/policy", headers=held).status_code == 304


def test_head_is_get_without_the_body(service):
    book = RunningBook(service)
    book.put("", BODY)
    head, get = book.client.head(book.url), book.client.get(book.url)
    assert (head.status_code, head.content) == (200, b"")
    assert [head.headers[h] for h in ("etag", "content-length")] == [
        get.headers["etag"],
        str(len(get.content)),
    ]
    assert book.client.head("/v1/books/none").status_code == 404
