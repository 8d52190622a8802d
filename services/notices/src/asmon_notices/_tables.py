"""Notices' tables. A document's rows, and the changes to parties, are only ever added."""

from sqlalchemy import BigInteger
from sqlalchemy.orm import registry
from sqlmodel import Field, SQLModel


class Table(SQLModel, registry=registry()):
    pass


class DocumentRow(Table, table=True):
    __tablename__ = "document"

    id: int | None = Field(default=None, primary_key=True)
    document_id: str = Field(unique=True)
    kind: int
    billing_period: str = Field(index=True)
    provider: str = Field(index=True)
    statement_id: str
    draft: bool
    message: bytes
    """The document without its content and deliveries."""


class BodyRow(Table, table=True):
    __tablename__ = "document_body"

    document_id: str = Field(primary_key=True)
    content: bytes
    """Where it has pieces, this is a header, and its ranges are in those."""
    pdf: bytes
    annex: bytes
    """Releases up to 1.1.0 kept the whole annex here."""


class PieceRow(Table, table=True):
    """One resource's part of a document's ranges and annex."""

    __tablename__ = "document_piece"
    document_id: str = Field(primary_key=True)
    number: int = Field(primary_key=True)
    is_lifted: bool
    ranges: bytes
    lines: bytes


class ReceiptRow(Table, table=True):
    """A recipient's first download, or its acknowledgement."""

    __tablename__ = "receipt"

    document_id: str = Field(primary_key=True)
    recipient: str = Field(primary_key=True)
    act: str = Field(primary_key=True)
    party: str
    time_ms: int = Field(sa_type=BigInteger)
    person: str = Field(default="", sa_column_kwargs={"server_default": ""})


class SupersessionRow(Table, table=True):
    __tablename__ = "supersession"

    document_id: str = Field(primary_key=True)
    superseded_by: str


class PartyRow(Table, table=True):
    __tablename__ = "party"

    name: str = Field(primary_key=True)
    role: str
    legal_name: str = ""
    address: str = ""


class ContactRow(Table, table=True):
    __tablename__ = "contact"

    party: str = Field(primary_key=True)
    email: str = Field(primary_key=True)
    name: str


class PartyChangeRow(Table, table=True):
    __tablename__ = "party_change"

    id: int | None = Field(default=None, primary_key=True)
    name: str = Field(index=True)
    message: bytes


class MailRow(Table, table=True):
    """One text to one party."""

    __tablename__ = "mail"

    id: int | None = Field(default=None, primary_key=True)
    mail_id: str = Field(unique=True)
    """It is random, and so tells a provider nothing of others' mail."""
    party: str = Field(index=True)
    sender: str
    occasion: str
    subject: str
    text: str
    create_ms: int = Field(sa_type=BigInteger)
    current_until_ms: int = Field(sa_type=BigInteger)
    """Until then, a new contact is sent it if it has reached nobody."""


class MailCopyRow(Table, table=True):
    """A mail's way to one contact."""

    __tablename__ = "mail_copy"

    id: int | None = Field(default=None, primary_key=True)
    mail_id: str = Field(index=True)
    email: str
    name: str
    state: str = Field(default="WAITING", index=True)
    """A MailState, or DROPPED once its contact is removed or a later copy has taken its place."""
    attempt_count: int = 0
    last_error: str = ""
    send_ms: int | None = Field(default=None, sa_type=BigInteger)


class DocumentMailRow(Table, table=True):
    """The mail that tells a party of a document."""

    __tablename__ = "document_mail"

    document_id: str = Field(primary_key=True)
    party: str = Field(primary_key=True)
    mail_id: str = Field(index=True)
    """Empty while a flag waits for the day's one mail."""


class MatterRow(Table, table=True):
    """What a party has been told of something in compliance's list."""

    __tablename__ = "matter"

    party: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    is_told: bool = False
    due_ms: int | None = Field(default=None, sa_type=BigInteger)
    reminded_days: int | None = None
    """The last reminder of that deadline was the one for so many days before."""


class LastListRow(Table, table=True):
    """When compliance gathered the last list that it sent. There is one row."""

    __tablename__ = "last_list"

    id: int = Field(default=1, primary_key=True, sa_column_kwargs={"autoincrement": False})
    gather_ms: int = Field(sa_type=BigInteger)
