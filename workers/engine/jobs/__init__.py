"""The engine as a service: a scheduler queues jobs in the database, and workers claim them."""
