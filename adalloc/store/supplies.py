"""Uploaded supplies. They stay until they are deleted."""

from typing import Any

from adalloc.store import keys
from adalloc.store.batches import remove
from adalloc.store.connection import Pipeline, Redis
from adalloc.store.failures import RefusedError, not_found
from adalloc.store.records import SupplyRecord


class Supplies:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    def add(self, data: bytes, reading: dict[str, Any]) -> SupplyRecord:
        record = SupplyRecord(id=keys.new_id(), reading=reading)
        with self._redis.pipeline() as pipe:
            pipe.set(keys.supply(record.id), data)
            pipe.hset(keys.SUPPLIES, record.id, record.model_dump_json())
            pipe.execute()
        return record

    def get(self, supply_id: str) -> SupplyRecord:
        if data := self._redis.hget(keys.SUPPLIES, supply_id):
            return SupplyRecord.model_validate_json(data)
        raise not_found("supply", supply_id)

    def data(self, supply_id: str) -> bytes | None:
        data: bytes | None = self._redis.get(keys.supply(supply_id))
        return data

    def newest(self) -> list[SupplyRecord]:
        records = map(SupplyRecord.model_validate_json, self._redis.hvals(keys.SUPPLIES))
        return sorted(records, key=lambda record: record.created_at, reverse=True)

    def delete(self, supply_id: str) -> None:
        def change(pipe: Pipeline) -> None:
            self.get(supply_id)
            if job_id := pipe.srandmember(keys.supply_jobs(supply_id)):
                detail = f"job {job_id.decode()} still needs this supply; wait for it or cancel it"
                raise RefusedError("conflict", detail)
            if book := pipe.srandmember(keys.supply_books(supply_id)):
                detail = f"book {book.decode()!r} plans on this supply; give it another first"
                raise RefusedError("conflict", detail)
            pipe.multi()
            pipe.delete(keys.supply(supply_id))
            pipe.hdel(keys.SUPPLIES, supply_id)

        remove(self._redis, change)
