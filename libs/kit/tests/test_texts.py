import pytest
from google.protobuf import message_factory

from asmon.access import contract_files
from asmon_kit.errors import Invalid
from asmon_kit.messages.texts import check_texts


def paths_to_texts(descriptor):
    for field in descriptor.fields:
        if field.type == field.TYPE_STRING:
            yield [field]
        elif field.type == field.TYPE_MESSAGE:
            yield from ([field, *path] for path in paths_to_texts(field.message_type))


def with_text(request_type, path, text):
    for field in reversed(path):
        text = {field.name: [text] if field.is_repeated else text}
    return message_factory.GetMessageClass(request_type)(**text)


def test_every_text_of_every_request_has_a_limit_and_refuses_a_nul():
    services = [service for file in contract_files() for service in file.services_by_name.values()]
    texts = [(m.input_type, path) for s in services for m in s.methods for path in paths_to_texts(m.input_type)]
    assert len(texts) > 300
    for request_type, path in texts:
        limit = {"rulebook_toml": 200_000, "toml": 200_000, "rulebook_json": 8_000_000}.get(path[-1].name, 20_000)
        check_texts(with_text(request_type, path, "\u96fb" * limit))
        for text in ("x" * (limit + 1), "a\0b"):
            with pytest.raises(Invalid, match=path[-1].name):
                check_texts(with_text(request_type, path, text))
