"""A lake in an S3 bucket. Credentials and the endpoint come from the usual AWS environment variables."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

from ttf_pipeline.errors import MissingExtraError, UserError
from ttf_pipeline.lake.store import LOCK_WAIT_SECONDS, Store

try:
    import boto3
    from boto3.exceptions import Boto3Error
    from botocore.exceptions import BotoCoreError, ClientError
except ImportError:
    raise MissingExtraError("A lake on S3", "s3") from None

LEASE_SECONDS = 60.0
"""A lock whose holder has not renewed it for this long is taken over: its holder died."""

_TAKEN = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")


class S3Store(Store):
    """S3 replaces an object all at once, so every write is atomic as it is."""

    def __init__(self, address: str) -> None:
        self.address = address.rstrip("/")
        self._bucket, _, folder = self.address.removeprefix("s3://").partition("/")
        self._prefix = f"{folder}/" if folder else ""
        with self._plain_errors(""):
            self._client = boto3.client("s3")
        self._leases: list[_Lease] = []

    def read(self, key: str) -> bytes | None:
        with self._plain_errors(key):
            try:
                return bytes(self._client.get_object(**self._object(key))["Body"].read())
            except self._client.exceptions.NoSuchKey:
                return None

    def write(self, key: str, content: bytes) -> None:
        with self._changing(key):
            self._client.put_object(**self._object(key), Body=content)

    def write_file(self, key: str, file: Path) -> None:
        with self._changing(key):
            self._client.upload_file(str(file), self._bucket, self._prefix + key)

    def delete(self, key: str) -> None:
        with self._changing(key):
            self._client.delete_object(**self._object(key))

    def exists(self, key: str) -> bool:
        with self._plain_errors(key):
            listed = self._client.list_objects_v2(Bucket=self._bucket, Prefix=self._prefix + key, MaxKeys=1)
        return any(found["Key"] == self._prefix + key for found in listed.get("Contents", ()))

    def sizes(self, folder: str) -> dict[str, int]:
        with self._plain_errors(folder):
            pages = self._client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=f"{self._prefix}{folder}/"
            )
            listed = (found for page in pages for found in page.get("Contents", ()))
            return {found["Key"].removeprefix(self._prefix): found["Size"] for found in listed}

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        key, released = f".locks/{name}", threading.Event()
        lease = _Lease(self._client, self._object(key), self.address)
        with self._plain_errors(key):
            lease.acquire()

        def keep() -> None:
            while not released.wait(LEASE_SECONDS / 4):
                with suppress(BotoCoreError, ClientError):
                    lease.renew()

        renewing = threading.Thread(target=keep, daemon=True)
        renewing.start()
        self._leases.append(lease)
        try:
            yield
        finally:
            self._leases.remove(lease)
            released.set()
            renewing.join()
            with self._plain_errors(key):
                lease.release()

    def is_locked(self, name: str) -> bool:
        key = f".locks/{name}"
        with self._plain_errors(key), suppress(self._client.exceptions.NoSuchKey):
            held = self._client.get_object(**self._object(key))
            now = parsedate_to_datetime(
                held["ResponseMetadata"]["HTTPHeaders"]["date"].split("GMT")[0] + "GMT"
            )
            return bool((now - held["LastModified"]).total_seconds() < 2 * LEASE_SECONDS)
        return False

    @contextmanager
    def _changing(self, key: str) -> Iterator[None]:
        """A holder that has lost its lock changes nothing more."""
        with self._plain_errors(key):
            for lease in tuple(self._leases):
                lease.confirm()
            yield

    def _object(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + key}

    @contextmanager
    def _plain_errors(self, key: str) -> Iterator[None]:
        try:
            yield
        except (Boto3Error, BotoCoreError, ClientError) as error:
            raise UserError(f"Cannot use {self.locate(key)}: {error}") from error


class _Lease:
    """A lock's object holds its holder's token, and a part that each renewal changes."""

    def __init__(self, client: Any, place: dict[str, str], address: str) -> None:
        self._client, self._place, self._address = client, place, address
        self._token, self._renewing = uuid.uuid4().hex.encode(), threading.Lock()
        self._tag: str | None = None
        self._renewed_at = 0.0

    def acquire(self) -> None:
        # The lease is timed on our own clock, so machines need not agree on the time.
        started = seen_at = time.monotonic()
        seen = None
        while time.monotonic() - started < LOCK_WAIT_SECONDS:
            overdue = seen and time.monotonic() - seen_at > LEASE_SECONDS
            held = self._claim(IfMatch=seen) if seen and overdue else self._claim(IfNoneMatch="*")
            if self._tag:
                return
            if held != seen:
                seen, seen_at = held, time.monotonic()
            time.sleep(0.25)
        raise UserError(f"Another command is still working in {self._address}. Try again later.")

    def renew(self) -> None:
        with self._renewing:
            if self._tag:
                self._claim(IfMatch=self._tag)

    def confirm(self) -> None:
        """The wall clock also counts the time for which the machine slept."""
        if time.time() - self._renewed_at > LEASE_SECONDS / 2:
            self.renew()
        if not self._tag:
            raise UserError(
                f"This command lost its lock on {self._address} to another, and has stopped. Run it again."
            )

    def release(self) -> None:
        self.renew()
        self.confirm()
        self._client.delete_object(**self._place)

    def _claim(self, **condition: str) -> str | None:
        """Write the lock if the condition holds. Returns its tag, whoever holds it."""
        asked_at, body = time.time(), self._token + uuid.uuid4().hex.encode()
        try:
            tag, held = self._client.put_object(**self._place, Body=body, **condition)["ETag"], body
        except ClientError as error:
            if error.response["Error"]["Code"] not in _TAKEN:
                raise
            # When a reply is lost, botocore sends the write again, which then fails against itself.
            tag, held = None, b""
            with suppress(self._client.exceptions.NoSuchKey):
                found = self._client.get_object(**self._place)
                tag, held = found["ETag"], found["Body"].read()
        self._tag = tag if held.startswith(self._token) else None
        if held == body:
            self._renewed_at = asked_at
        return str(tag) if tag else None
