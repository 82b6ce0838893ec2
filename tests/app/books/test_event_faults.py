"""Events and users' caps on two replicas, with real processes that are killed."""

import contextlib
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from adalloc.store import Store, keys
from tests.books import tiny_problem
from tests.pages import LocalPages, ServedPages, events, page, winners
from tests.running import Served, Up, is_dead, until


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    with Up(folder, threads=1) as up:
        url = up.ready().part("api").environ()["ADALLOC_REDIS_URL"]
        with (
            Served(folder, "api", redis_url=url) as replica,
            contextlib.closing(Store(url)) as store,
        ):
            yield up, replica.ready(), store


def open_on_both(parts, *bids):
    book = ServedPages.opened(parts[0], tiny_problem(*bids))
    return book, ServedPages(parts[1], book.name)


def kill(up, name):
    (process := up.part(name)).kill()
    until(lambda: is_dead(process))


def test_one_user_on_two_replicas_at_once_stays_within_the_cap(parts):
    books = open_on_both(parts, {"id": "reach", "cpm": 5, "frequency_cap": 3})

    def visit(number):
        return books[number % 2].show(page(1, 1, user=f"user {number // 8}"))

    with ThreadPoolExecutor(8) as pool:
        won = Counter(
            n // 8 for n, bids in enumerate(pool.map(visit, range(160))) for b in bids if b
        )
    assert won == dict.fromkeys(range(20), 3)
    assert books[1].counts["reach"]["delivered"] == 60


def test_holds_and_their_ends_reach_the_other_replica(parts):
    book, other = open_on_both(parts, {"id": "few", "cpm": 5, "max_impressions": 40})
    held = book.request(page(*[0] * 40))
    assert set(winners(held)) == {"few"}
    assert winners(other.request(page(0))) == [None]
    other.count_events(events("market", held[:10]) + events("impression", held[10:20]))
    assert winners(book.request(page(*[0] * 50))).count("few") == 10


def test_a_user_is_stored_as_a_hash_for_as_long_as_the_cap_needs(parts):
    bid = {"id": "reach", "cpm": 5, "frequency_caps": [{"impressions": 1, "per": "hour"}]}
    (book, _), redis = open_on_both(parts, bid), parts[2].redis
    book.show(page(1, user="someone@example.com", time="2027-03-01T12:15"))
    pattern = keys.users(parts[2].books.get(book.name).uid) + "*"
    (key,) = redis.keys(pattern)
    assert b"someone" not in key + redis.get(key)
    assert 44 * 60 < redis.ttl(key) <= 45 * 60
    book.client.delete(book.url)
    assert not redis.keys(pattern)


def test_the_store_counts_as_a_book_in_memory_does(parts):
    bids = [
        {"id": "reach", "cpm": 9, "frequency_caps": [{"impressions": 2, "per": "hour"}]},
        {"id": "daily", "cpm": 5, "frequency_cap": 4, "max_per_page": 1},
    ]
    served, local = open_on_both(parts, *bids), LocalPages.opened(tiny_problem(*bids))
    rng, second, answered = random.Random(3), 0, []
    for _ in range(400):
        second += rng.choice([0, 1, 20, 70, 600])
        time = f"2027-03-01T{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        books = rng.choice(served), local
        if rng.random() < 0.35 or not answered:
            request = page(1, 2, user=rng.choice("abc"), time=time)
            answers = [book.request(request) for book in books]
            assert winners(answers[0]) == winners(answers[1])
            answered += zip(*answers, strict=True)
        else:
            kind = rng.choice(["impression", "market", "viewable", "click"])
            chosen = rng.choice(answered[-8:])
            receipts = [
                b.count_events(events(kind, [a], time)) for b, a in zip(books, chosen, strict=True)
            ]
            assert receipts[0] == receipts[1]
    assert served[0].counts == local.counts
    assert all(all(counts.values()) for counts in local.counts.values())


@pytest.mark.parametrize("part", ["api", "worker", "store"])
def test_no_acknowledged_event_is_lost_or_counted_twice_across_a_kill(parts, part):
    books = open_on_both(parts, {"id": "bank", "cpm": 5})
    answers = [each for book in books for each in book.request(page(*[1] * 50))]

    def send(number):
        if number == 40:
            kill(parts[0], part)
        given = events("impression", answers[number : number + 3])
        until(lambda: books[number % 2].post("events", events=given).is_success)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(send, range(100)))
    parts[0].ready()
    assert until(lambda: books[0].count_events(events("impression", answers)))["repeated"] == 100
    assert books[0].counts["bank"]["delivered"] == 100


def test_with_the_store_down_pages_are_served_and_events_may_be_retried(parts):
    up = parts[0]
    capped = {"id": "reach", "cpm": 9, "frequency_cap": 1}
    _, book = open_on_both(parts, capped, {"id": "bank", "cpm": 5})
    assert book.show(page(1, user="ann")) == ["reach"]
    (store := up.part("store")).suspend()
    try:
        answers = book.request(page(1, user="ann"))
        assert winners(answers) == ["bank"]
        refused = book.post("events", events=events("impression", answers))
        assert refused.status_code == 503
    finally:
        store.resume()
    until(lambda: book.post("events", events=events("impression", answers)).is_success)
    assert book.counts["bank"]["delivered"] == 1


def test_with_the_store_full_no_cap_is_passed_and_events_are_refused(parts):
    book, _ = open_on_both(parts, {"id": "reach", "cpm": 9, "frequency_cap": 1})
    held, redis = book.request(page(1, user="ann")), parts[2].redis
    limit = redis.config_get("maxmemory")["maxmemory"]
    redis.config_set("maxmemory", 1)
    try:
        assert winners(book.request(page(1, user="bob"))) == [None]
        assert book.post("events", events=events("impression", held)).status_code == 507
    finally:
        redis.config_set("maxmemory", limit)
    assert book.count_events(events("impression", held))["counted"] == 1
