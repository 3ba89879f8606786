"""The service's cycle on the store: `ingest`, then `plan`, `compute` and `publish`, which `advance` drives.

Each stage writes its arrays under new names, and one transaction makes them visible, so it is safe to kill and repeat.
`repair` takes data back, and `jobs` runs the cycle as a service. docs/architecture.md follows one run through it all.
"""
