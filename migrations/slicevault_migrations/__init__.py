"""The catalog's Alembic migrations. Each spells out its own tables, and none changes once released."""
