"""An SMTP server that prints a line of JSON for its port, and one for each mail offered to it.

Like a server that greylists, it puts off the first mail for any address that starts with "greylisted".
"""

import asyncio
import json
from email import message_from_bytes, policy

from aiosmtpd.smtp import SMTP, AuthResult

CREDENTIALS = (b"mailer", b"p@ss/word")


def report(**fields):
    print(json.dumps(fields), flush=True)


def authenticate(_server, _session, _envelope, _mechanism, offered):
    return AuthResult(success=(offered.login, offered.password) == CREDENTIALS, handled=False)


class Mailbox:
    def __init__(self):
        self.known = set()

    async def handle_DATA(self, _server, _session, envelope):
        recipient = envelope.rcpt_tos[0]
        accepted = recipient in self.known or not recipient.startswith("greylisted")
        self.known.add(recipient)
        message = message_from_bytes(envelope.content, policy=policy.default)
        report(
            accepted=accepted,
            sender=envelope.mail_from,
            recipients=envelope.rcpt_tos,
            raw=envelope.content.decode(),
            headers={name.lower(): str(value) for name, value in message.items()},
            type=message.get_content_type(),
            parts={part.get_content_type(): part.get_content() for part in message.iter_parts()},
            defects=[repr(defect) for part in message.walk() for defect in part.defects],
        )
        return "250 OK" if accepted else "451 4.7.1 Try again later"


async def serve():
    mailbox = Mailbox()

    def session():
        return SMTP(
            mailbox, hostname="localhost", authenticator=authenticate, auth_require_tls=False, auth_required=True
        )

    server = await asyncio.get_running_loop().create_server(session, "127.0.0.1", 0)
    report(port=server.sockets[0].getsockname()[1])
    await server.serve_forever()


asyncio.run(serve())
