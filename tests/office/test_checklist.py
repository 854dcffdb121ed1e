"""The checklist's mail step is done once a mail has really left."""

import socket

from aiosmtpd.controller import Controller


class Mailbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.extend(envelope.rcpt_tos)
        return "250 OK"


def test_a_test_mail_tells_whether_mail_works(world):
    admin, mailbox, to = world.staff(), Mailbox(), {"recipient": "me@example.com"}
    assert "No mail server is set" in admin.submit("/office/mails/test", to).text
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    assert admin.get("/office/").text.count('href="/office/mail-server"') == 1
    entered = {"host": "127.0.0.1", "port": port, "encryption": "off", "sender": "billing@example.com"}
    admin.submit("/office/mail-server/smtp", entered)
    assert "The mail server cannot be used" in admin.submit("/office/mails/test", to).text
    assert 'href="/office/mails/test"' in admin.get("/office/").text
    (server := Controller(mailbox, "127.0.0.1", port, server_hostname="mail.example")).start()
    try:
        assert "has taken the test mail" in admin.submit("/office/mails/test", to).text
    finally:
        server.stop()
    assert (set(mailbox), 'href="/office/mails/test"' in admin.get("/office/").text) == ({"me@example.com"}, False)
