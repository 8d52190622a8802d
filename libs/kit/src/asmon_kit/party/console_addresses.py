"""How a name is written in the console's addresses, which mail links to as well."""

from urllib.parse import quote, unquote


def escaped(name: str) -> str:
    """A party's or a resource's name may hold anything, also a slash or a dot, so it is escaped with tildes."""
    return quote(name, safe="").replace("~", "%7E").replace(".", "%2E").replace("%", "~")


def unescaped(part: str) -> str:
    return unquote(part.replace("~", "%"))
