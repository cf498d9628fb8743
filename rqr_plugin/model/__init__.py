"""The settings of a fit, running it, and the immutable result."""
