"""Alembic's entry point. `Database.upgrade` hands it an open transaction."""

from alembic import context

from adaweather.store.schema import metadata

context.configure(context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True)
context.run_migrations()
