"""Tokens: which ones a process remembers, and which rules each can confirm."""

import time

import pytest

TAGS = ["User_1"]


@pytest.fixture
def new_versions(worker):
    return lambda: worker().app.extensions["authz"]._versions


def confirms(versions, token):
    return versions.confirm(versions.claim(TAGS, token))


def test_a_token_counts_from_when_it_first_arrived(new_versions):
    reader, writer = new_versions(), new_versions()
    start = time.monotonic()
    first = reader.refresh()
    between = time.monotonic()
    assert reader.refresh() == first
    writer.outdate(TAGS)
    assert reader.token_before(time.monotonic()) == first

    assert not confirms(reader, first)  # its reply carries the next token
    assert reader.token_before(time.monotonic()) == writer.refresh() != first
    assert reader.token_before(between) == first
    assert reader.token_before(start) is None


def test_old_tokens_are_forgotten(new_versions):
    versions = new_versions()
    versions.refresh()
    early = time.monotonic()
    for _ in range(100):
        versions.outdate(TAGS)
        versions.refresh()
    assert versions.token_before(early) is None


def test_a_token_of_an_older_epoch_confirms_nothing(new_versions, valkey):
    versions = new_versions()
    token = versions.refresh()
    assert confirms(versions, token)
    valkey.call("FLUSHALL")
    assert versions.refresh().endswith(token[-2:])  # the same clock
    assert not confirms(versions, token)


@pytest.mark.parametrize("writer", ["releases", "dies"])
def test_a_token_taken_during_a_write_never_confirms_its_tags(new_versions, valkey, writer):
    versions = new_versions()
    versions.mark("a1", TAGS)
    token = versions.refresh()
    assert not confirms(versions, token)
    if writer == "releases":
        versions.release("a1", TAGS)
    for slot, value in valkey.call("HGETALL", "authz:stamps").items():
        if "=" in value:
            valkey.call("HSET", "authz:stamps", slot, value.partition("=")[0] + "=1")  # long ago
    assert not confirms(versions, token)
    assert not confirms(versions, token)
    assert confirms(versions, versions.refresh())


def test_the_versions_are_a_hash_table_however_few_they_are(new_versions, valkey):
    new_versions().refresh()
    assert valkey.call("OBJECT", "ENCODING", "authz:stamps") == "hashtable"
