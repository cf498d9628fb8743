"""Numbers that test a fitted model's assumptions. The words for them are in ``report``."""
