"""Bootstrap draws, and the intervals and tests that follow from them."""
