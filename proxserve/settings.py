"""Settings, read from `PROXSERVE_*` environment variables."""

import os
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import unquote, urlsplit

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from proxserve.schema.limits import Limits

MOST_DEFAULT_WORKERS = 8


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="PROXSERVE_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    data_dir: Path = Path(".proxserve")
    redis_url: str | None = None
    blob_url: str | None = None
    workers: int = Field(default_factory=lambda: min(usable_cores(), MOST_DEFAULT_WORKERS), ge=1)
    threads: int | None = Field(default=None, ge=1)
    cors_origins: Annotated[list[str], NoDecode] = []
    lease_seconds: float = Field(default=15, ge=1)
    log_level: Literal["debug", "info", "warning", "error"] = "warning"
    api_keys: str | None = Field(default=None, repr=False)

    @property
    def blob_dir(self) -> Path:
        if self.blob_url is None:
            return self.data_dir / "blobs"
        return Path(unquote(urlsplit(self.blob_url).path) if self.blob_url.startswith("file://") else self.blob_url)

    @property
    def threads_per_worker(self) -> int:
        return self.threads or max(1, usable_cores() // self.workers)

    @property
    def limits(self) -> Limits:
        return Limits(**{name: getattr(self, name) for name in Limits.model_fields})

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, origins: object) -> object:
        if not isinstance(origins, str):
            return origins
        return [origin.strip().rstrip("/") for origin in origins.split(",") if origin.strip()]

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: str) -> str:
        return level.lower()

    @field_validator("redis_url")
    @classmethod
    def _known_scheme(cls, url: str | None) -> str | None:
        if url is not None and urlsplit(url).scheme not in ("redis", "rediss", "unix"):
            raise ValueError("it should start with redis://, rediss:// or unix://")
        return url

    @field_validator("blob_url")
    @classmethod
    def _directory(cls, url: str | None) -> str | None:
        if url is not None and "://" in url and not url.startswith("file://"):
            raise ValueError("this version keeps arrays only in a directory")
        return url

    @field_validator("api_keys")
    @classmethod
    def _no_false_security(cls, keys: str | None) -> None:
        if keys is not None:
            raise ValueError("this version has no authentication, and will not start as though it had")
