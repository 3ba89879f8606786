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
    """Raises or clears an alert, sends what waits, and returns the text of a new message.

    The state holds `event`, the id of the alert while it is raised, and in `waiting` each receiver's unsent messages.
    Only the newest run counts, and only for the hours ahead, so history raises nothing.
    """
    receivers = _receivers(rule)
    event = state.get("event")
    waiting = {receiver: list(state.get("waiting", {}).get(receiver, [])) for receiver in receivers}
    variable = product.variable(rule.variable)
    answer = ask(product, rule, variable.latest, now()) if variable.latest else None
    said = []
    if answer and _changes_state(rule, answer["probability"], is_raised=event is not None):
        message = _message(product, name, rule, answer, event)
        event = message["event"] if message["state"] == "raised" else None
        for messages in waiting.values():
            messages.append(message)
        save({"event": event, "waiting": waiting})
        said.append(message["text"])
    faults = []
    for receiver, send in receivers.items():
        try:
            while waiting[receiver]:
                send(waiting[receiver][0])
                del waiting[receiver][0]
                save({"event": event, "waiting": waiting})
        except (InputError, UnavailableError) as error:
            faults.append(str(error))
    if faults:
        raise UnavailableError(" ".join([*faults, "Its messages wait, and are tried again every minute."]))
    if product.latest and not variable.latest:
        # The rule could never raise its alert, and silence would pass for good weather.
        raise variable.never_forecast()
    return said


def _changes_state(rule: AlertSettings, chance: float, *, is_raised: bool) -> bool:
    """An alert clears at a lower chance than it is raised at, so that a wavering forecast is one event."""
    if is_raised:
        return chance < (rule.clear_chance or rule.chance / 2)
    return chance >= rule.chance


def _message(product: ProductView, name: str, rule: AlertSettings, answer: Message, event: str | None) -> Message:
    """The message that clears `event`, or without one, raises a new event."""
    state = "cleared" if event else "raised"
    article = "Only a" if event else "A"
    caveat = " (simulated)" if product.description.simulated else ""
    return {
        "alert": name,
        "state": state,
        "event": event or secrets.token_hex(8),
        "time": format_time(now()),
        "title": f"{name}: {state}",
        "text": f"{article} {answer['probability']:.0%} chance of {describe_rule(product, rule)}{caveat}.",
        "place": rule.place,
        **{key: answer[key] for key in ("product", "simulated", "variable", "init_time", "revision", "probability")},
    }


def _receivers(rule: AlertSettings) -> dict[str, Callable[[Message], None]]:
    """A function that sends to each receiver. An address may hold a secret, so no error quotes one.

    A receiver goes by its place in the rule, so that a corrected address gets what waited for it.
    """
    receivers: dict[str, Callable[[Message], None]] = {}
    for number, url in enumerate(rule.apprise, 1):
        receivers[f"apprise {number}"] = partial(_notify, number, url.get_secret_value())
    if rule.webhook and rule.secret:
        receivers["webhook"] = partial(_post, rule.webhook.get_secret_value(), rule.secret.get_secret_value())
    return receivers


def _notify(number: int, url: str, message: Message) -> None:
    apprise = require("apprise", extra="alerts", purpose="An alert through Apprise")
    services = apprise.Apprise(url)
    if not services:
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
