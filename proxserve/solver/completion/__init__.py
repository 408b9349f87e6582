"""Matrix completion as plain parts: what algorithms solve and certificates check."""
