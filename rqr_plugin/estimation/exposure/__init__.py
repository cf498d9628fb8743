"""Follow-up, the baseline, and the exposure that the two give each subject."""
