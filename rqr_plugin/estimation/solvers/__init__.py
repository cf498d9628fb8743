"""From counts and exposures to coefficient curves."""
