"""Hands one mail to the operator's server."""

import smtplib
import ssl
from contextlib import closing, suppress
from email.charset import QP, Charset
from email.header import Header
from email.message import Message
from email.policy import compat32
from email.utils import format_datetime
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from asmon_kit.lock_watch import expect_no_lock
from asmon_kit.market.time import to_datetime
from asmon_kit.messages.texts import shortened
from asmon_kit.security.identity import one_line
from asmon_kit.settings import is_loopback
from asmon_notices._parties.addresses import sender_in
from asmon_notices._tables import MailCopyRow, MailRow
from asmon_notices.settings import NoticesSettings

_ON_THE_WIRE = compat32.clone(linesep="\r\n")
"""The newer policies decode whatever looks like an encoded word, and so would let a name add a header."""


class Failure(NamedTuple):
    words: str
    is_final: bool = False
    """The server has refused this address or this mail for good, and nothing is wrong with the server itself."""


def _header(name: str, text: str) -> Header:
    """Text that a reader could take for anything else is sent as encoded words (RFC 2047)."""
    text = " ".join(text.split())
    return Header(text, "us-ascii" if text.isascii() and "=?" not in text else "utf-8", header_name=name)


def _mailbox(header_name: str, name: str, email: str) -> Header:
    header = Header(header_name=header_name)
    if name := one_line(name):
        is_plain = name.isascii() and name.replace(" ", "").isalnum()
        header.append(name, "us-ascii" if is_plain else "utf-8")
    header.append(f"<{email}>" if name else email, "us-ascii")
    return header


def _answer(code: int, text: bytes | str) -> str:
    return shortened(one_line(f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}"), 200)


def _failure_of(error: OSError | UnicodeError) -> Failure:
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        ((code, text),) = error.recipients.values()
        return Failure(f"The mail server refused the address: {_answer(code, text)}", is_final=code >= 500)
    if isinstance(error, smtplib.SMTPResponseException):
        is_final = isinstance(error, smtplib.SMTPDataError) and error.smtp_code >= 500
        what = "the password" if isinstance(error, smtplib.SMTPAuthenticationError) else "the mail"
        return Failure(f"The mail server refused {what}: {_answer(error.smtp_code, error.smtp_error)}", is_final)
    if isinstance(error, ssl.SSLCertVerificationError):
        return Failure(f"The mail server's certificate is not trusted: {error.verify_message}")
    if isinstance(error, UnicodeError):
        return Failure("The mail server's name, user and password must be in ASCII.")
    if isinstance(error, smtplib.SMTPNotSupportedError):
        return Failure(f"The mail server lacks what is needed: {error}")
    return Failure(f"The mail server cannot be reached, or did not answer in time: {one_line(error)}")


class Server:
    """Unless it is on loopback, nothing is sent to it without TLS."""

    def __init__(self, settings: NoticesSettings) -> None:
        assert settings.smtp_url
        self._settings, self._url = settings, urlsplit(settings.smtp_url.get_secret_value())
        self._sender_name, self._sender = sender_in(settings.mail_from)
        self._domain = self._sender.partition("@")[2]
        self._tls = ssl.create_default_context(cafile=settings.smtp_ca_file)

    def _message(self, mail: MailRow, copy: MailCopyRow) -> bytes:
        """A copy that is sent twice, after a crash, has the same Message-ID."""
        message, charset = Message(), Charset("utf-8")
        charset.body_encoding = QP
        message["From"] = _mailbox("From", self._sender_name, self._sender)  # type: ignore[assignment]
        message["To"] = _mailbox("To", copy.name, copy.email)  # type: ignore[assignment]
        message["Subject"] = _header("Subject", mail.subject)  # type: ignore[assignment]
        message["Date"] = format_datetime(to_datetime(mail.create_ms))
        message["Message-ID"] = f"<{mail.mail_id}.{copy.id}@{self._domain}>"
        message["Auto-Submitted"] = "auto-generated"
        message.set_payload(mail.text, charset)
        return message.as_bytes(policy=_ON_THE_WIRE)

    def _connect(self) -> smtplib.SMTP:
        host, timeout_s = self._url.hostname or "", self._settings.smtp_timeout_s
        if self._url.scheme == "smtps":
            return smtplib.SMTP_SSL(host, self._url.port or 465, self._domain, timeout=timeout_s, context=self._tls)
        return smtplib.SMTP(host, self._url.port or 587, self._domain, timeout_s)

    def _sign_in(self, connection: smtplib.SMTP) -> None:
        connection.ehlo_or_helo_if_needed()
        may_stay_plain = is_loopback(self._url.geturl()) and not connection.has_extn("starttls")
        if self._url.scheme == "smtp" and not may_stay_plain:
            connection.starttls(context=self._tls)
        if user := unquote(self._url.username or ""):
            own = self._settings.smtp_password
            connection.login(user, own.get_secret_value() if own else unquote(self._url.password or ""))

    def send(self, mail: MailRow, copy: MailCopyRow) -> Failure | None:
        expect_no_lock("sending mail")
        message = self._message(mail, copy)
        try:
            with closing(self._connect()) as connection:
                self._sign_in(connection)
                connection.sendmail(self._sender, [copy.email], message)
                # The server has taken the mail, whatever it makes of the goodbye.
                with suppress(OSError):
                    connection.quit()
        except (OSError, UnicodeError) as error:
            return _failure_of(error)
        return None
