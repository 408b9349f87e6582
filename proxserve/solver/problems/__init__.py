"""Problems as plain data: what algorithms solve and certificates check."""
