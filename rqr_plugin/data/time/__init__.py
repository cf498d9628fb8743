"""Parse dates, read times, and count them from an origin."""
