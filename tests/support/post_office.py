"""A mail server on loopback that can refuse, limit and hang up as real ones do."""

import socket
import ssl
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from email import message_from_bytes, policy
from ipaddress import ip_address

from aiosmtpd.controller import Controller
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

HANG_UP = "hang up"


class PostOffice:
    """`refusals` gives the reply to an address, as sender or recipient.

    Once it has taken `quota` mails, or `per_connection` on one connection, it answers `over_quota` to the content.
    """

    def __init__(self, world, folder):
        self.world, self.got, self.refusals, self.running = world, [], {}, None
        self.quota, self.per_connection, self.over_quota, self.attempts = None, None, None, 0
        self.certificate = folder / "server.pem"
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    async def handle_MAIL(self, server, session, envelope, address, options):
        self.attempts += 1
        envelope.mail_from = None if address in self.refusals else address
        return self.refusals.get(address, "250 OK")

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.refusals.get(address) == HANG_UP:
            server.transport.abort()
        envelope.rcpt_tos += [] if address in self.refusals else [address]
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        taken = getattr(session, "taken", 0)
        if len(self.got) == self.quota or taken == self.per_connection:
            return self.over_quota
        session.taken = taken + 1
        self.got.append((envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default)))
        return "250 OK"

    def open(self, **options):
        self.running = Controller(self, "127.0.0.1", self.port, server_hostname="mail.example", **options)
        self.running.start()

    def use(self, url="smtp://127.0.0.1:{port}"):
        url = url.format(port=self.port, ca=self.certificate)
        self.world.app.extensions["tallyport.settings"] = replace(self.world.settings, smtp_url=url)

    def tls(self):
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        name = x509.Name.from_rfc4514_string("CN=mail.example")
        builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
        builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
        pem, plain = serialization.Encoding.PEM, (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        self.certificate.write_bytes(
            builder.sign(key, hashes.SHA256()).public_bytes(pem) + key.private_bytes(pem, *plain)
        )
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.certificate)
        return context
