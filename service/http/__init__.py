"""HTTP mechanics that routes share: access, bodies, uploads, queries, replies, errors and the request log."""
