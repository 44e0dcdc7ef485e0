"""The table format: rows, staging, commits, the lock, incremental planning, removal and status."""
