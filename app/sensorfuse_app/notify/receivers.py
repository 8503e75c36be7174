"""Sending one message, to a webhook or through Apprise. A URL may hold a secret, so no error quotes one."""

import asyncio
import logging
import re
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from importlib.util import find_spec
from typing import Any

from sensorfuse import __version__
from sensorfuse_app.notify import webhooks
from sensorfuse_app.sessions.frames import dumps

PATIENCE_SECONDS = 15.0
_is_webhook = re.compile("https?://", re.IGNORECASE).match
_TYPES = {"begin": "warning", "end": "success", "test": "info"}


class NotDelivered(Exception):
    """Its text is safe to log."""


def check_url(url: str) -> str:
    if _is_webhook(url):
        if not webhooks.is_valid(url):
            raise ValueError("is no valid web address; write it as https://HOST/PATH, in ASCII and without spaces")
        return url
    if "://" not in url:
        raise ValueError("must be a webhook's https://HOST/PATH, or one of Apprise's URLs, such as ntfys://HOST/TOPIC")
    if not find_spec("apprise"):
        raise ValueError("is no webhook, so it needs the extra `notify`; run `pip install apprise`")
    if not _apprise(url):
        raise ValueError("is not a URL that Apprise takes; see its documentation for that service")
    return url


def check_headers(headers: dict[str, str]) -> dict[str, str]:
    if not all(
        re.fullmatch(r"[\w-]+:[!-~]([ -~]*[!-~])?", f"{name}:{value}", re.ASCII) for name, value in headers.items()
    ):
        raise ValueError('must be names and values in plain ASCII, such as { Authorization = "Bearer ${TOKEN}" }')
    return headers


async def send(url: str, headers: Mapping[str, str], message: Mapping[str, Any]) -> None:
    """Or raise `NotDelivered`."""
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            await _in_thread(lambda: _post(url, headers, message) if _is_webhook(url) else _notify(url, message))
    except NotDelivered:
        raise
    except TimeoutError:
        raise NotDelivered(f"no answer within {PATIENCE_SECONDS:g} s") from None
    except Exception as error:
        cause = error.__context__ or error  # urllib wraps the socket's
        raise NotDelivered(f"the receiver cannot be reached ({type(cause).__name__})") from None


def _post(url: str, headers: Mapping[str, str], message: Mapping[str, Any]) -> None:
    own = {
        "Content-Type": "application/json",
        "Idempotency-Key": message["id"],
        "User-Agent": f"sensorfuse/{__version__}",
    }
    status = webhooks.post(url, own | dict(headers), dumps(message), PATIENCE_SECONDS)
    if not 200 <= status < 300:
        raise NotDelivered(f"the receiver answered {status}")


def _apprise(url: str) -> Any:
    """Empty if it does not take the URL."""
    import apprise

    logging.getLogger("apprise").disabled = True  # it quotes URLs, and what their servers answer
    logging.getLogger("urllib3").setLevel(logging.ERROR)  # and so do this one's warnings
    services = apprise.Apprise(asset=apprise.AppriseAsset(app_id="sensorfuse", app_desc="sensorfuse", async_mode=False))
    services.add([url])  # a bare text would be split at commas
    return services


def _notify(url: str, message: Mapping[str, Any]) -> None:
    body = f"{message['text']}\n\nMessage {message['id']}"
    if not _apprise(url).notify(body, message["title"], _TYPES[message["event"]], body_format="text"):
        raise NotDelivered("Apprise could not send it; `apprise -vv -b test URL` shows why")


def _in_thread(work: Callable[[], None]) -> "asyncio.Future[None]":
    """Unlike a pool's, this thread cannot keep the server from stopping."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            work()
        except Exception as error:
            done.set_exception(error)
        else:
            done.set_result(None)

    threading.Thread(target=run, name="notify", daemon=True).start()
    return asyncio.wrap_future(done)
