"""From data frames and files to checked arrays, one entry a subject."""
