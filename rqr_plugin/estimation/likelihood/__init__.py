"""What a subject's data say about its risk: the law of its count, and the factor for death."""
