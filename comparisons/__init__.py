"""The scripts behind every published figure. Run each with ``python -m`` from the checkout."""
