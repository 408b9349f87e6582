"""Generalised linear models as plain parts: what algorithms solve and certificates check."""
