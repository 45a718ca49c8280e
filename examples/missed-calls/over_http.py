"""Tells users of their missed calls, from Regent's webhooks and its REST API.

docs/application-servers.md explains it, and shows how to run it.
"""

import json
import os
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

from standardwebhooks import Webhook, WebhookVerificationError

PORT = int(os.environ.get("PORT", "8090"))
REGENT = os.environ.get("REGENT_URL", "http://127.0.0.1:8080")
TOKEN = os.environ["REGENT_TOKEN"]
WEBHOOK = Webhook(os.environ["WEBHOOK_SECRET"])

# By the final response that the caller got.
REASONS = {486: "busy", 600: "busy", 408: "no answer", 480: "no answer"}

# A real server keeps these in its database, and forgets them after some days.
seen_events: set[str] = set()
seen_calls: set[tuple[str, str]] = set()


def preference(identity: str) -> Any:
    """The JSON that is stored for this user under our Service-Indication, or None."""
    path = f"/v1/identities/{quote(identity, safe='')}/repository-data/missed-calls"
    request = Request(REGENT + path, headers={"Authorization": f"Bearer {TOKEN}"})
    try:
        with urlopen(request, timeout=5) as response:
            return json.load(response)
    except HTTPError as error:
        if error.code == 404:
            return None
        raise


def notify(identity: str, caller: str, reason: str) -> None:
    match preference(identity):
        case {"email": str(email)}:
            print(f"to {email}: missed call from {caller} ({reason})", flush=True)


def call_ended(subscriber: str | None, call: dict[str, Any]) -> None:
    """Regent sends the event once for each subscriber in the call, the caller too."""
    reason = REASONS.get(call["status"])
    for user in call["served_users"]:
        is_callee = user["session_case"] == "terminating"
        # The registrar and the broker each have a record of the call, with one ICID.
        key = (call["icid"], user["subscriber"])
        is_due = user["subscriber"] == subscriber and key not in seen_calls
        if reason and is_callee and is_due:
            caller = (
                "an anonymous caller" if call["caller_is_hidden"] else call["caller"]
            )
            notify(user["identity"], caller, reason)
            seen_calls.add(key)


class Handler(BaseHTTPRequestHandler):
    timeout = 5

    def do_POST(self) -> None:
        # The signature covers the bytes as they came, so nothing parses them first.
        body = self.rfile.read(int(self.headers.get("Content-Length", "0")))
        try:
            event = WEBHOOK.verify(body, dict(self.headers))
        except WebhookVerificationError:
            return self.send_error(401)
        event_id = self.headers["webhook-id"]
        if event["type"] == "call.ended" and event_id not in seen_events:
            call_ended(event["data"].get("subscriber"), event["data"]["call"])
            seen_events.add(event_id)
        # Last, so that Regent sends the event again if anything above has failed.
        self.send_response(204)
        self.end_headers()

    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """Only errors are logged."""


if __name__ == "__main__":
    with HTTPServer(("127.0.0.1", PORT), Handler) as server:
        print("ready", flush=True)
        server.serve_forever()
