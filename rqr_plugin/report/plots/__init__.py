"""Drawing, from labelled tables. Every plot tells its lines apart without colour."""
