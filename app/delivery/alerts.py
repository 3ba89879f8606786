"""Raises and clears an alert. A message is stored before it is sent, and leaves only once its receiver has it."""

import hashlib
import hmac
import secrets
from collections.abc import Callable
from functools import partial
from typing import Any

import httpx
import orjson

from adaweather.config.delivery import AlertSettings
from adaweather.errors import InputError, UnavailableError, require
from adaweather.times import format_time, now
from app.api.reading.views import ProductView
from app.delivery.rules import ask, describe_rule

Message = dict[str, Any]

SIGNATURE_HEADER = "AdaWeather-Signature"
_TIMEOUT_SECONDS = 10


def update_alert(
    product: ProductView, name: str, rule: AlertSettings, state: dict[str, Any], save: Callable[[dict], None]
) -> list[str]:
    """Only the newest run counts, and only for the hours ahead, so history raises nothing."""
    receivers, said = _receivers(rule), []
    event, waiting = state.get("event"), {key: state.get("waiting", {}).get(key, []) for key in receivers}
    latest = product.variable(rule.variable).latest
    if answer := latest and ask(product, rule, latest, now()):
        chance = answer["probability"]
        if (chance < (rule.clear_chance or rule.chance / 2)) if event else (chance >= rule.chance):
            message = _message(product, name, rule, answer, event)
            event, waiting = None if event else message["event"], {key: [*own, message] for key, own in waiting.items()}
            save({"event": event, "waiting": waiting})
            said.append(message["text"])
    faults = []
    for key, send in receivers.items():
        try:
            while waiting[key]:
                send(waiting[key][0])
                waiting[key] = waiting[key][1:]
                save({"event": event, "waiting": waiting})
        except (InputError, UnavailableError) as error:
            faults.append(str(error))
    if faults:
        raise UnavailableError(" ".join([*faults, "Its messages wait, and are tried again every minute."]))
    return said


def _message(product: ProductView, name: str, rule: AlertSettings, answer: Message, event: str | None) -> Message:
    state, simulated = "cleared" if event else "raised", " (simulated)" * product.description.simulated
    text = (
        f"{'Only a' if event else 'A'} {answer['probability']:.0%} chance of {describe_rule(product, rule)}{simulated}."
    )
    about = {"alert": name, "state": state, "event": event or secrets.token_hex(8), "time": format_time(now())}
    forecast = {
        key: answer[key] for key in ("product", "simulated", "variable", "init_time", "revision", "probability")
    }
    return about | {"title": f"{name}: {state}", "text": text, "place": rule.place} | forecast


def _receivers(rule: AlertSettings) -> dict[str, Callable[[Message], None]]:
    """By their place in the rule, so that a corrected address gets what waited for it. Errors never quote one."""
    found: dict[str, Callable[[Message], None]] = {
        f"apprise {number}": partial(_notify, number, url.get_secret_value())
        for number, url in enumerate(rule.apprise, 1)
    }
    if rule.webhook and rule.secret:
        found["webhook"] = partial(_post, rule.webhook.get_secret_value(), rule.secret.get_secret_value())
    return found


def _notify(number: int, url: str, message: Message) -> None:
    apprise = require("apprise", extra="alerts", purpose="An alert through Apprise")
    if not (services := apprise.Apprise(url)):
        raise InputError(f"Apprise cannot read its URL number {number}. Check it with `apprise --dry-run`.")
    if not services.notify(title=message["title"], body=message["text"], body_format=apprise.NotifyFormat.TEXT):
        raise UnavailableError(f"Apprise could not deliver to its URL number {number}.")


def _post(url: str, secret: str, message: Message) -> None:
    body = orjson.dumps(message)
    signature = hmac.new(secret.encode(), body, hashlib.sha256).hexdigest()
    headers = {"Content-Type": "application/json", "User-Agent": "AdaWeather", SIGNATURE_HEADER: f"sha256={signature}"}
    try:
        reply = httpx.post(url, content=body, headers=headers, timeout=_TIMEOUT_SECONDS)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise UnavailableError(f"The webhook cannot be reached ({type(error).__name__}).") from None
    if not reply.is_success:
        raise UnavailableError(f"The webhook answered {reply.status_code}.")
