"""What the API reads from the environment."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, NonNegativeInt, PositiveInt, SecretStr, field_validator, model_validator

from worker.settings import WorkerSettings


class Settings(WorkerSettings):
    """docs/operations.md describes each."""

    api_key: SecretStr | None = None
    policy_key: SecretStr | None = None
    max_body_mb: PositiveInt = 128
    max_queued_jobs: PositiveInt = 1_000
    data_dir: Path | None = None
    min_free_disk_mb: NonNegativeInt = 4
    store_memory_mb: NonNegativeInt = 0
    public_url: str | None = None
    country_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]*$")] | None = None
    client_placements: NonNegativeInt = 3_600

    @field_validator("public_url")
    @classmethod
    def _fits_markup(cls, url: str | None) -> str | None:
        if url and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./~-]*)?", url, re.ASCII):
            raise ValueError("expected an address such as https://ads.example.com")
        return url.rstrip("/") if url else None

    @field_validator("api_key", "policy_key")
    @classmethod
    def _fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        text = key.get_secret_value().strip() if key is not None else None
        if text is not None and not re.fullmatch(r"[ -~]+", text):
            raise ValueError("a key is made of printable ASCII characters")
        return SecretStr(text) if text else None

    @model_validator(mode="after")
    def _two_kinds_of_key(self) -> Self:
        if self.policy_key and not self.api_key:
            raise ValueError("ADALLOC_POLICY_KEY restricts nothing unless ADALLOC_API_KEY is set")
        if self.policy_key and self.policy_key == self.api_key:
            raise ValueError("ADALLOC_POLICY_KEY must differ from ADALLOC_API_KEY")
        return self
