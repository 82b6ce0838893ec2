"""Named policies. Each version holds its own copy, so it outlives its job."""

from datetime import datetime

import orjson

from adalloc.store import keys
from adalloc.store.batches import at_once
from adalloc.store.connection import Pipeline, Redis, transact
from adalloc.store.failures import not_found
from adalloc.store.jobs import Jobs
from adalloc.store.records import Document, Publication, now

MAX_VERSIONS = 100


class Policies:
    def __init__(self, redis: Redis, jobs: Jobs) -> None:
        self._redis = redis
        self._jobs = jobs

    def publish(self, name: str, job_id: str) -> Publication:
        value = self._jobs.get(job_id).value
        policy = self._jobs.result(job_id, "policy")
        draft = Publication(name=name, version=0, job=job_id, digest=policy.digest, value=value)
        return self._add(draft, policy)

    def restore(self, name: str, version: int) -> Publication:
        """Publishs an earlier version again, under a new number."""
        earlier, policy = self.version(name, version)
        draft = earlier.model_copy(update={"restored_from": version, "published_at": now()})
        return self._add(draft, policy)

    def current(self, name: str) -> tuple[Publication, Document]:
        return self.version(name, None)

    def version(self, name: str, version: int | None) -> tuple[Publication, Document]:
        for publication in self.versions(name):
            if version in (None, publication.version) and (
                data := self._redis.hget(keys.published(name), publication.version)
            ):
                return publication, Document(data, publication.digest)
        raise not_found(f"version {version} of the policy", name)

    def versions(self, name: str) -> list[Publication]:
        """Lists the versions, newest first."""
        if stored := self._redis.lrange(keys.versions(name), 0, -1):
            return [Publication.model_validate_json(data) for data in stored]
        raise not_found("policy", name)

    def by_name(self) -> list[Publication]:
        """Lists the current version of each policy."""
        current = map(Publication.model_validate_json, self._redis.hvals(keys.POLICIES))
        return sorted(current, key=lambda publication: publication.name)

    def delete(self, name: str) -> None:
        pipe = at_once(self._redis, deletes=True)
        pipe.hdel(keys.POLICIES, name)
        pipe.delete(keys.versions(name), keys.published(name))
        if not pipe.execute()[0]:
            raise not_found("policy", name)

    def _add(self, draft: Publication, policy: Document) -> Publication:
        name, said = draft.name, orjson.loads(policy.json())
        draft.start, draft.end = map(
            datetime.fromisoformat, (said["period_starts"][0], said["end"])
        )

        def change(pipe: Pipeline) -> Publication:
            data = pipe.hget(keys.POLICIES, name)
            last = Publication.model_validate_json(data) if data else None
            # A repeated PUT must not push the version to roll back to further away.
            if last and last.job == draft.job:
                return last
            draft.version = last.version + 1 if last else 1
            pipe.multi()
            pipe.hset(keys.published(name), draft.version, policy.gzipped)
            pipe.hdel(keys.published(name), draft.version - MAX_VERSIONS)
            pipe.lpush(keys.versions(name), draft.model_dump_json())
            pipe.ltrim(keys.versions(name), 0, MAX_VERSIONS - 1)
            pipe.hset(keys.POLICIES, name, draft.model_dump_json())
            return draft

        return transact(self._redis, change, keys.versions(name))
