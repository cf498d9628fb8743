"""The ``rqr`` command."""
