"""Read one column's values: ids, events, numbers and labels."""
