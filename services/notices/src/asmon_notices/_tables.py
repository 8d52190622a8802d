"""Notices' tables. Rows are only ever added."""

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
