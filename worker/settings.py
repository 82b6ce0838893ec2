"""What a worker reads from the environment. The API's settings build on these."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from adalloc.clock import DAY
from adalloc.errors import AdallocError
from adalloc.store import Store

MB = 2**20


class WorkerSettings(BaseSettings):
    """docs/operations.md describes each."""

    model_config = SettingsConfigDict(
        env_prefix="ADALLOC_", env_ignore_empty=True, allow_inf_nan=False
    )

    redis_url: SecretStr | None = None
    threads: PositiveInt | None = None
    job_retention_seconds: PositiveFloat = 7 * DAY
    job_memory_mb: PositiveInt = 12_288
    overrun_seconds: PositiveFloat = 60
    max_attempts: PositiveInt = 4
    lease_seconds: float = Field(default=10, ge=1)
    drain_seconds: float = Field(default=25, ge=0)
    quote_seconds: PositiveFloat = 60
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    @classmethod
    def load(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            # The values are left out: they may be secrets.
            faults = [
                "".join(f"ADALLOC_{str(name).upper()}: " for name in fault["loc"][:1])
                + fault["msg"].removeprefix("Value error, ")
                for fault in error.errors()
            ]
            raise AdallocError("; ".join(faults)) from None

    @property
    def store_url(self) -> str:
        if self.redis_url is None:
            raise AdallocError(
                "set ADALLOC_REDIS_URL, such as redis://localhost:6379/0,"
                " or run `adalloc up`, which brings its own store"
            )
        return self.redis_url.get_secret_value()

    def open_store(self) -> Store:
        return Store(self.store_url)
