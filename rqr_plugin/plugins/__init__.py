"""The plugin host: hook specifications, the registry, and the built-ins."""
