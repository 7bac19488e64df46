"""The SQL catalog: tables and queries."""
