"""An app on python-socketio: sits through some heartbeats, makes a request and waits for its outcome.

Arguments: the URL, then as JSON the options of `connect`, the request and the number of heartbeats.
It prints two lines of JSON: the request's ack, and at the end all that it saw.
"""

import json
import logging
import sys
import threading

import socketio

PATIENCE_SECONDS = 60


class PingCounter(logging.Handler):
    """The client answers pings by itself, and tells only its log."""

    def __init__(self):
        super().__init__()
        self.count = 0
        self.pinged = threading.Semaphore(0)

    def emit(self, record):
        if record.getMessage().startswith("Received packet PING"):
            self.count += 1
            self.pinged.release()


def main(url, options, request, heartbeats):
    pings = PingCounter()
    engine_log = logging.getLogger("engine")
    engine_log.setLevel(logging.INFO)
    engine_log.addHandler(pings)

    client = socketio.Client(engineio_logger=engine_log)
    outcomes, disconnects = [], []
    answered = threading.Event()
    client.on("disconnect", disconnects.append)

    @client.on("outcome")
    def on_outcome(outcome):
        outcomes.append(outcome)
        answered.set()

    client.connect(url, wait_timeout=PATIENCE_SECONDS, **options)
    try:
        for _ in range(heartbeats):
            if not pings.pinged.acquire(timeout=PATIENCE_SECONDS):
                sys.exit(f"the pings stopped after {pings.count}")
        print(json.dumps(client.call("request", request, timeout=PATIENCE_SECONDS)), flush=True)
        if not answered.wait(PATIENCE_SECONDS):
            sys.exit("no outcome came")
        seen = {"transport": client.transport(), "pings": pings.count, "outcomes": outcomes, "troubles": disconnects}
        print(json.dumps(seen), flush=True)
    finally:
        client.disconnect()


if __name__ == "__main__":
    main(sys.argv[1], *map(json.loads, sys.argv[2:]))
