"""The plugin host: hook specifications, the registry, and checks on what plugins return."""
