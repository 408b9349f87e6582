"""Asking to be told when a job ends, and how that went."""

import base64
import binascii
from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field, field_validator

from proxserve.errors import refusal
from proxserve.schema.base import Reply, Request

SECRET_PREFIX = "whsec_"
FEWEST_SECRET_BYTES, MOST_SECRET_BYTES = 24, 64


class Webhook(Request):
    url: Annotated[str, Field(max_length=2000)]
    """An http or https URL at a public address."""
    secret: Annotated[str, Field(max_length=200)] | None = Field(default=None, repr=False)
    """`whsec_` and base64, to sign with in place of the secret at `GET /v1/webhook-secret`."""

    @field_validator("secret")
    @classmethod
    def _usable_secret(cls, secret: str | None) -> str | None:
        if secret is not None and not FEWEST_SECRET_BYTES <= _decoded_length(secret) <= MOST_SECRET_BYTES:
            sizes = f"{FEWEST_SECRET_BYTES} to {MOST_SECRET_BYTES}"
            raise refusal(f"secret should be {SECRET_PREFIX} followed by {sizes} random bytes in base64")
        return secret


def _decoded_length(secret: str) -> int:
    try:
        return len(base64.b64decode(secret.removeprefix(SECRET_PREFIX).encode(), validate=True))
    except binascii.Error:
        return 0


class Delivery(Reply):
    status: Literal["pending", "delivered", "failed"] = "pending"
    attempts: int = 0
    error: str | None = None
    """Why the last attempt failed."""
    next_attempt_at: datetime | None = None


class WebhookSecret(Reply):
    secret: str
    """For a Standard Webhooks library to verify with."""
