"""localstripe, somebody else's imitation of Stripe, as a program on loopback. It prints its port and serves.

Each step of `bridge` makes up for a place where localstripe differs from Stripe's published API.
"""

import json
import socket

from aiohttp import web
from localstripe import resources, server

NOT_UNDERSTOOD = ("description", "statement_descriptor", "statement_descriptor_suffix")


def bridge():
    resources.Store.dump_to_disk = lambda store: None  # it would write to one fixed path under /tmp
    intent = resources.PaymentIntent
    create = intent._api_create
    intent._api_create = lambda **given: create(**{k: v for k, v in given.items() if k not in NOT_UNDERSTOOD})
    intent.amount_received = property(lambda self: self.amount if self.status == "succeeded" else 0)
    list_all = intent._api_list_all
    intent._api_list_all = lambda url, customer=None, created=None, **paging: list_all(url, **paging)

    async def no_sessions(request):
        return web.json_response({"object": "list", "data": [], "has_more": False, "url": request.path})

    @web.middleware
    async def name_what_is_missing(request, handler):
        response = await handler(request)
        if response.status == 404 and "error" in (body := json.loads(response.text)):
            return web.json_response({"error": body["error"] | {"code": "resource_missing"}}, status=404)
        return response

    server.app.router.add_get("/v1/checkout/sessions", no_sessions)
    server.app.middlewares.insert(0, name_what_is_missing)


if __name__ == "__main__":
    bridge()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        print(listener.getsockname()[1], flush=True)
        web.run_app(server.app, sock=listener, print=None)
