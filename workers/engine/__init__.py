"""The service's cycle on the store: ingest, plan, compute, publish.

Each part writes its arrays under new names and ends in one transaction, so it is safe to kill and to repeat.
"""
