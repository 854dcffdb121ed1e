"""A mail server that fails, crashes at any commit or hand-over, and a second worker that cuts in there."""

import smtplib
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from sqlalchemy.orm import Session

from shared.core.db import db
from shared.messaging.smtp import MailServer
from tests.support.simulation.machinery import Crash


class Faults:
    """Stands in for the mail server's connection, and counts the moments at which something can come between."""

    sock = True

    def __init__(self, monkeypatch, app, random, deliver):
        self.app, self.random, self.deliver = app, random, deliver
        self.is_down, self.is_flaky, self.happened = False, False, []
        self._left = self._interruption = self._only_at_hand_over = None
        self._main, commit = threading.current_thread(), Session.commit

        def counted(session):
            self._moment(may_cut_in=False)
            commit(session)
            self._moment()

        monkeypatch.setattr(Session, "commit", counted)
        monkeypatch.setattr(MailServer, "connected", lambda _server: self._connected())

    @contextmanager
    def _connected(self):
        if self.is_down:
            self.happened.append("outage")
            raise ConnectionRefusedError("The mail server is down.")
        yield self

    def send_message(self, message, _sender, recipients):
        chance = self.random.random() if self.is_flaky else 1
        if chance < 0.15:
            self.happened.append("deferred")
            raise smtplib.SMTPRecipientsRefused({recipients[0]: (451, b"Try again later")})
        self.deliver(recipients[0], message)
        self._moment(at_hand_over=True)
        if chance < 0.2:
            self.happened.append("answer lost")
            raise smtplib.SMTPServerDisconnected("Connection unexpectedly closed")
        return {}

    def _moment(self, *, may_cut_in=True, at_hand_over=False):
        if self._left is None or threading.current_thread() is not self._main:
            return
        self._left -= at_hand_over if self._only_at_hand_over else 1
        if self._left >= 0:
            return
        if self._interruption is None:
            self.happened.append("crash")
            raise Crash
        if may_cut_in:
            self._left = None
            self.happened.append("second worker")
            with ThreadPoolExecutor(1) as pool:
                pool.submit(self._in_own_session, self._interruption).result()

    def _in_own_session(self, work):
        with self.app.app_context():
            work()

    def interrupt(self, work, by=None):
        """Do `work`. At some moment in it the process is killed, or with `by` another worker does that meanwhile."""
        self._only_at_hand_over = self.random.random() < 0.4
        self._left, self._interruption = 0 if self._only_at_hand_over else self.random.randrange(16), by
        try:
            work()
        except Crash:
            db.session.rollback()
        finally:
            self._left = None
