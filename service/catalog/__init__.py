"""What the server can solve, derived from the schema: `GET /v1/catalog` and docs/reference.md."""
