"""Prometheus metrics: this process's requests, and the whole service's jobs from the store."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from redis import RedisError

from adalloc.schema.ad_requests import EventReceipt
from adalloc.store import Store
from adalloc.store.queues import QUEUES
from adalloc.store.records import now
from adalloc.store.tallies import BUCKETS, read_tallies
from app.books.summary import summaries

_LATENCY_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)
_JOB_FAILURES = (
    "invalid",
    "too_large",
    "infeasible",
    "solver",
    "out_of_time",
    "out_of_memory",
    "crashed",
    "store_full",
    "internal",
)


class Metrics:
    def __init__(self, store: Store) -> None:
        self.registry = registry = CollectorRegistry()
        self.requests = Counter(
            "adalloc_requests", "HTTP requests.", ["route", "status"], registry=registry
        )
        self.decisions = Counter("adalloc_decisions", "Impressions decided.", registry=registry)
        self.decision_seconds = Histogram(
            "adalloc_decision_seconds",
            "Time to answer a decisions request.",
            buckets=_LATENCY_BUCKETS,
            registry=registry,
        )
        self._events = Counter("adalloc_events", "Events heard.", ["outcome"], registry=registry)
        ProcessCollector(registry=registry)
        registry.register(_StoreCollector(store))

    def count_events(self, receipt: EventReceipt) -> None:
        for outcome, count in vars(receipt).items():
            if count:
                self._events.labels(outcome).inc(count)


class _StoreCollector(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        try:
            families = [*self._read(), *self._running()]
        except RedisError:
            families = []
        yield GaugeMetricFamily("adalloc_store_up", "Whether the store answers.", bool(families))
        yield from families

    def _read(self) -> Iterator[Metric]:
        queues, tallies = self._store.queues, read_tallies(self._store.redis)
        yield _labelled(
            GaugeMetricFamily("adalloc_queue_depth", "Waiting for a worker.", labels=["queue"]),
            {name: queues.depth(name) for name in QUEUES},
        )
        yield _labelled(
            GaugeMetricFamily("adalloc_workers", "Workers alive.", labels=["queue"]),
            {name: len(queues.workers(name)) for name in QUEUES},
        )
        running = sum(job.status == "running" for job in self._store.jobs.unfinished())
        yield GaugeMetricFamily("adalloc_jobs_running", "Jobs being solved.", running)
        yield _labelled(
            CounterMetricFamily("adalloc_jobs", "Jobs that have ended.", labels=["status"]),
            {name: tallies[f"status:{name}"] for name in ("succeeded", "failed", "cancelled")},
        )
        yield _labelled(
            CounterMetricFamily("adalloc_job_failures", "Failed jobs.", labels=["kind"]),
            {kind: tallies[f"failure:{kind}"] for kind in _JOB_FAILURES},
        )
        yield CounterMetricFamily(
            "adalloc_job_retries", "Attempts that died and were queued again.", tallies["retries"]
        )
        for name, meaning in (
            ("seconds", "Time to solve a job."),
            ("gap", "The gap of each plan."),
        ):
            buckets = [
                (str(float(b)).replace("inf", "+Inf"), tallies[f"{name}:{b}"])
                for b in BUCKETS[name]
            ]
            yield HistogramMetricFamily(
                f"adalloc_solve_{name}", meaning, buckets, tallies[f"{name}:sum"]
            )

    def _running(self) -> Iterator[Metric]:
        """Yields what needs watching where books and policies are left to run."""
        books, time = summaries(self._store), now()
        moment = datetime.fromisoformat
        ends = {each.name: each.end for each in self._store.policies.by_name() if each.end}
        adoptions = {book.name: self._store.books.adoption(book.name) for book in books}
        exposures = {name: a.exposure for name, a in adoptions.items() if a and a.exposure}
        gauges: dict[tuple[str, str], dict[str, float]] = {
            ("book_plan_failed", "1 if the latest plan failed."): {
                book.name: any(warning.kind == "failed" for warning in book.warnings)
                for book in books
            },
            ("book_plan_age_seconds", "Since the plan that decides was made."): {
                book.name: (time - book.planned_at).total_seconds()
                for book in books
                if book.planned_at
            },
            ("book_seconds_left", "Until the book's policy runs out."): {
                book.name: (moment(book.policy_end or book.now) - moment(book.now)).total_seconds()
                for book in books
            },
            ("book_goals_at_risk", "Guarantees and bonuses at risk in the latest plan."): {
                name: each.goals_at_risk for name, each in exposures.items()
            },
            ("book_money_at_risk", "The penalties and bonuses of those goals."): {
                name: each.at_stake for name, each in exposures.items()
            },
            ("book_goals_missed", "The book's guarantees that ended short."): {
                name: each.goals_missed for name, each in exposures.items()
            },
            ("policy_seconds_left", "Until a published policy runs out."): {
                name: (end - time).total_seconds() for name, end in ends.items()
            },
        }
        for (name, meaning), values in gauges.items():
            label = name.partition("_")[0]
            yield _labelled(GaugeMetricFamily(f"adalloc_{name}", meaning, labels=[label]), values)


def _labelled(
    family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, float]
) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family
