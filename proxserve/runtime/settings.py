"""Settings, read from `PROXSERVE_*` environment variables."""

import math
import re
from functools import cached_property
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import Field, SecretStr, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticUseDefault
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from proxserve.runtime.container import memory_limit, usable_cores
from proxserve.schema.limits import Limits

Network = IPv4Network | IPv6Network

REQUESTS_PER_SECOND_WITH_KEYS = 1000
MOST_DEFAULT_WORKERS = 8
LEAST_BYTES_PER_WORKER = 512 * 2**20


def _default_workers() -> int:
    room = (memory_limit() or math.inf) / LEAST_BYTES_PER_WORKER
    return max(1, int(min(usable_cores(), room, MOST_DEFAULT_WORKERS)))


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _tenants_by_key(text: str) -> dict[str, str]:
    """No message quotes an entry, since a misplaced part of one may be a key."""
    tenants: dict[str, str] = {}
    for number, entry in enumerate(_items(text), start=1):
        tenant, _, key = (part.strip() for part in entry.partition(":"))
        if not re.fullmatch(r"[\w.@-]{1,64}", tenant, re.ASCII) or not re.fullmatch("[!-~]+", key):
            raise ValueError(
                f"entry {number} should be TENANT:KEY, with letters, digits or _.@- in the tenant "
                "and visible ASCII characters in the key"
            )
        if tenants.setdefault(key, tenant) != tenant:
            raise ValueError(f"entry {number} has the key of another tenant")
    if not tenants:
        raise ValueError("it is set, but holds no TENANT:KEY")
    return tenants


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="PROXSERVE_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    publish_host: str | None = None
    root_path: str = ""
    keep_alive_seconds: int = Field(default=75, ge=1)
    grace_seconds: int = Field(default=20, ge=0)
    data_dir: Path = Path(".proxserve")
    redis_url: str | None = Field(default=None, repr=False)
    fsync: Literal["everysec", "always"] = "everysec"
    blob_url: str | None = None
    cache_bytes: int = Field(default=10 * 2**30, ge=0)
    workers: int = Field(default_factory=_default_workers, ge=1)
    threads: int | None = Field(default=None, ge=1)
    lease_seconds: float = Field(default=15, ge=1)
    checkpoint_seconds: float = Field(default=1, gt=0)
    log_level: Literal["debug", "info", "warning", "error"] = "warning"
    log_format: Literal["json", "text"] = "json"
    api_keys: SecretStr | None = None
    metrics_key: SecretStr | None = None
    allow_anonymous: bool = False
    allowed_hosts: Annotated[list[str], NoDecode] = []
    cors_origins: Annotated[list[str], NoDecode] = []
    webhook_networks: Annotated[list[Network], NoDecode] = []

    @property
    def bucket_url(self) -> str | None:
        return self.blob_url if self.blob_url and self.blob_url.startswith("s3://") else None

    @property
    def blob_dir(self) -> Path:
        """With a bucket, this machine's cache."""
        if self.blob_url is None or self.bucket_url:
            return self.data_dir / ("cache" if self.bucket_url else "blobs")
        return Path(unquote(urlsplit(self.blob_url).path) if self.blob_url.startswith("file://") else self.blob_url)

    @property
    def tenants_by_key(self) -> dict[str, str]:
        return {} if self.api_keys is None else _tenants_by_key(self.api_keys.get_secret_value())

    @property
    def threads_per_worker(self) -> int:
        return self.threads or max(1, usable_cores() // self.workers)

    @property
    def limits(self) -> Limits:
        """Those of one tenant. Equal shares of the queue mean that none can fill it for the others."""
        share = max(1, self.max_queued_jobs // (len(set(self.tenants_by_key.values())) or 1))
        return Limits(**{name: getattr(self, name) for name in Limits.model_fields} | {"max_queued_jobs": share})

    @cached_property
    def container_memory_bytes(self) -> int | None:
        """The container's limit, where it is below `max_memory_bytes` and that was not set."""
        limit = None if "max_memory_bytes" in self.model_fields_set else memory_limit()
        return limit if limit and limit < self.max_memory_bytes else None

    @field_validator("port", mode="before")
    @classmethod
    def _no_service_link(cls, port: object) -> object:
        """For a Service named proxserve, Kubernetes gives every pod PROXSERVE_PORT=tcp://ADDRESS:PORT."""
        if isinstance(port, str) and port.startswith("tcp://"):
            raise PydanticUseDefault
        return port

    @field_validator("root_path")
    @classmethod
    def _plain_path(cls, path: str) -> str:
        if not re.fullmatch(r"(/(?!\.\.?(/|$))[\w.~-]+)*/?", path, re.ASCII):
            raise ValueError("it should be a path such as /solver, of letters, digits and _.~-")
        return path.rstrip("/")

    @field_validator("cors_origins", "allowed_hosts", mode="before")
    @classmethod
    def _split_names(cls, names: object) -> object:
        return [name.rstrip("/").lower() for name in _items(names)] if isinstance(names, str) else names

    @field_validator("webhook_networks", mode="before")
    @classmethod
    def _split_networks(cls, networks: object) -> object:
        return [ip_network(item, strict=False) for item in _items(networks)] if isinstance(networks, str) else networks

    @field_validator("log_level", "log_format", "fsync", mode="before")
    @classmethod
    def _any_case(cls, word: str) -> str:
        return word.lower()

    @field_validator("redis_url")
    @classmethod
    def _known_scheme(cls, url: str | None) -> str | None:
        if url is not None and urlsplit(url).scheme not in ("redis", "rediss", "unix"):
            raise ValueError("it should start with redis://, rediss:// or unix://")
        return url

    @field_validator("blob_url")
    @classmethod
    def _folder_or_bucket(cls, url: str | None) -> str | None:
        if url is not None and "://" in url and not re.match(r"file://|s3://[^/]", url):
            raise ValueError("it should be a folder, or s3://BUCKET with an optional /PREFIX")
        return url

    @field_validator("api_keys")
    @classmethod
    def _well_formed_keys(cls, keys: SecretStr | None) -> SecretStr | None:
        if keys is not None:
            _tenants_by_key(keys.get_secret_value())
        return keys

    @field_validator("metrics_key")
    @classmethod
    def _no_tenants_key(cls, key: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        keys: SecretStr | None = info.data.get("api_keys")
        if key and keys and key.get_secret_value() in _tenants_by_key(keys.get_secret_value()):
            raise ValueError("it is also a tenant's key, and shows every tenant's figures")
        return key

    @model_validator(mode="after")
    def _shared_servers_have_a_rate(self) -> Self:
        if self.api_keys is not None and self.max_requests_per_second is None:
            self.max_requests_per_second = REQUESTS_PER_SECOND_WITH_KEYS
        return self
