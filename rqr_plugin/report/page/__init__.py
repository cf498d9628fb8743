"""The HTML report: what it is made from, its wording, its figures and its template."""
