"""API keys. Only their digests are stored."""

import hashlib
import secrets
from datetime import datetime
from typing import Literal, NamedTuple

from sqlalchemy import Connection, select

from adaweather.errors import InputError, NotFoundError, suggest
from adaweather.store.schema import api_keys
from adaweather.times import now

Scope = Literal["read", "write"]


class Key(NamedTuple):
    name: str
    scope: Scope
    """A key that may write may read too."""
    created_at: datetime


def digest(secret: str) -> str:
    """A secret has 256 random bits, so it needs neither a salt nor a slow hash."""
    return hashlib.sha256(secret.encode()).hexdigest()


def read_keys(connection: Connection) -> dict[str, Key]:
    """Every key, by its digest."""
    rows = connection.execute(select(api_keys).order_by(api_keys.c.name))
    return {row.digest: Key(row.name, row.scope, row.created_at) for row in rows}


def add_key(connection: Connection, name: str, scope: Scope) -> str:
    """Make a key and return its secret, which cannot be had again."""
    if any(key.name == name for key in read_keys(connection).values()):
        raise InputError(f"There is a key {name!r} already. Choose another name, or revoke it first.")
    secret = f"aw_{secrets.token_urlsafe(32)}"
    connection.execute(api_keys.insert().values(name=name, digest=digest(secret), scope=scope, created_at=now()))
    return secret


def revoke_key(connection: Connection, name: str) -> None:
    if not connection.execute(api_keys.delete().filter_by(name=name)).rowcount:
        known = [key.name for key in read_keys(connection).values()]
        raise NotFoundError(f"There is no key {name!r}. {suggest(name, known)}")
