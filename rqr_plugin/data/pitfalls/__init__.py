"""Valid data that are probably a mistake, with one file for each mistake."""
