"""From raw rows to one aligned table."""
