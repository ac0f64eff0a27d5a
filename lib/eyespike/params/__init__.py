"""The params file: its schema, reading and editing."""
