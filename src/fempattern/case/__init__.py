"""TOML and expressions to a frozen, validated `Case`; the built-in models as data."""
