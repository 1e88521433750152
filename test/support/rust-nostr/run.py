"""Runs one test's steps with rust-nostr. Reads {"steps", "given"} from stdin, and prints what the steps return."""
import asyncio
import json
import sys
import textwrap
from datetime import timedelta

from nostr_sdk import *

PATIENCE = timedelta(seconds=30)
clients = []


async def connect(url, secret=None, database=None):
    """A client of one relay. With a secret key in hex, it answers AUTH."""
    builder = ClientBuilder()
    if secret:
        builder = builder.authenticator(SignerAuthenticator(Keys.parse(secret)))
    if database:
        builder = builder.database(database)
    client = builder.build()
    clients.append(client)
    await client.add_relay(RelayUrl.parse(url))
    output = await client.try_connect(PATIENCE)
    if output.failed:
        raise ConnectionError(list(output.failed.values()))
    return client


def event_of(value):
    return Event.from_json(json.dumps(value))


def filter_of(value):
    return Filter.from_json(json.dumps(value))


async def fetch(client, *filters):
    """The stored events, as JSON values."""
    events = await client.fetch_events(ReqTarget.auto([filter_of(value) for value in filters]), PATIENCE)
    return [json.loads(event.as_json()) for event in events]


async def main():
    # The library calls the signer from its own threads.
    uniffi_set_event_loop(asyncio.get_running_loop())
    request = json.load(sys.stdin)
    scope = dict(globals())
    exec("async def steps(given):\n" + textwrap.indent(textwrap.dedent(request["steps"]), "  "), scope)
    try:
        print(json.dumps(await scope["steps"](request["given"])))
    finally:
        for client in clients:
            await client.shutdown()


asyncio.run(main())
