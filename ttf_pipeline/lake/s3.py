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

_POLL_SECONDS = 0.25
_FAILED_CONDITION_CODES = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")


class S3Store(Store):
    """A store in a bucket. S3 replaces an object atomically, so a write needs no temporary file."""

    def __init__(self, address: str) -> None:
        self.address = address.rstrip("/")
        self._bucket, _, folder = self.address.removeprefix("s3://").partition("/")
        self._prefix = f"{folder}/" if folder else ""
        with self._as_user_errors(""):
            self._client = boto3.client("s3")
        self._leases: list[_Lease] = []

    def read(self, key: str) -> bytes | None:
        with self._as_user_errors(key):
            try:
                return bytes(self._client.get_object(**self._object(key))["Body"].read())
            except self._client.exceptions.NoSuchKey:
                return None

    def write(self, key: str, content: bytes) -> None:
        with self._fenced(key):
            self._client.put_object(**self._object(key), Body=content)

    def write_file(self, key: str, file: Path) -> None:
        with self._fenced(key):
            self._client.upload_file(str(file), self._bucket, self._prefix + key)

    def delete(self, key: str) -> None:
        with self._fenced(key):
            self._client.delete_object(**self._object(key))

    def exists(self, key: str) -> bool:
        with self._as_user_errors(key):
            listed = self._client.list_objects_v2(Bucket=self._bucket, Prefix=self._prefix + key, MaxKeys=1)
        return any(found["Key"] == self._prefix + key for found in listed.get("Contents", ()))

    def sizes(self, folder: str) -> dict[str, int]:
        with self._as_user_errors(folder):
            pages = self._client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=f"{self._prefix}{folder}/"
            )
            listed = (found for page in pages for found in page.get("Contents", ()))
            return {found["Key"].removeprefix(self._prefix): found["Size"] for found in listed}

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        key, released = f".locks/{name}", threading.Event()
        lease = _Lease(self._client, self._object(key), self.address)
        with self._as_user_errors(key):
            lease.acquire()

        def keep_renewing() -> None:
            while not released.wait(LEASE_SECONDS / 4):
                with suppress(BotoCoreError, ClientError):
                    lease.renew()

        renewing = threading.Thread(target=keep_renewing, daemon=True)
        renewing.start()
        self._leases.append(lease)
        try:
            yield
        finally:
            self._leases.remove(lease)
            released.set()
            renewing.join()
            with self._as_user_errors(key):
                lease.release()

    def is_locked(self, name: str) -> bool:
        key = f".locks/{name}"
        with self._as_user_errors(key), suppress(self._client.exceptions.NoSuchKey):
            lock = self._client.get_object(**self._object(key))
            date_header = lock["ResponseMetadata"]["HTTPHeaders"]["date"]
            server_time = parsedate_to_datetime(date_header.split("GMT")[0] + "GMT")
            return bool((server_time - lock["LastModified"]).total_seconds() < 2 * LEASE_SECONDS)
        return False

    @contextmanager
    def _fenced(self, key: str) -> Iterator[None]:
        """Fence a write or a delete: a process that has lost a lock must change nothing more."""
        with self._as_user_errors(key):
            for lease in tuple(self._leases):
                lease.confirm()
            yield

    def _object(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + key}

    @contextmanager
    def _as_user_errors(self, key: str) -> Iterator[None]:
        try:
            yield
        except (Boto3Error, BotoCoreError, ClientError) as error:
            raise UserError(f"Cannot use {self.locate(key)}: {error}") from error


class _Lease:
    """A lock held by conditional writes. Its object holds the owner's token and a nonce for each renewal."""

    def __init__(self, client: Any, location: dict[str, str], address: str) -> None:
        self._client, self._location, self._address = client, location, address
        self._token, self._renewing = uuid.uuid4().hex.encode(), threading.Lock()
        self._etag: str | None = None
        """The ETag of the lock's object while we own it, else None."""
        self._renewed_at = 0.0

    def acquire(self) -> None:
        # The lease is timed on our own clock, so machines need not agree on the time.
        started = seen_at = time.monotonic()
        seen_etag = None
        while time.monotonic() - started < LOCK_WAIT_SECONDS:
            if seen_etag and time.monotonic() - seen_at > LEASE_SECONDS:
                etag = self._claim(IfMatch=seen_etag)
            else:
                etag = self._claim(IfNoneMatch="*")
            if self._etag:
                return
            if etag != seen_etag:
                seen_etag, seen_at = etag, time.monotonic()
            time.sleep(_POLL_SECONDS)
        raise UserError(f"Another command is still working in {self._address}. Try again later.")

    def renew(self) -> None:
        with self._renewing:
            if self._etag:
                self._claim(IfMatch=self._etag)

    def confirm(self) -> None:
        """Raise unless we still own the lock."""
        # Unlike the monotonic clock, the wall clock counts the time for which the machine slept.
        if time.time() - self._renewed_at > LEASE_SECONDS / 2:
            self.renew()
        if not self._etag:
            raise UserError(
                f"This command lost its lock on {self._address} to another, and has stopped. Run it again."
            )

    def release(self) -> None:
        self.renew()
        self.confirm()
        self._client.delete_object(**self._location)

    def _claim(self, **condition: str) -> str | None:
        """Write the lock's object if the condition holds, and return its ETag, whoever owns it."""
        asked_at, body = time.time(), self._token + uuid.uuid4().hex.encode()
        try:
            etag, stored = self._client.put_object(**self._location, Body=body, **condition)["ETag"], body
        except ClientError as error:
            if error.response["Error"]["Code"] not in _FAILED_CONDITION_CODES:
                raise
            # When a reply is lost, botocore sends the write again, which then fails against itself.
            etag, stored = None, b""
            with suppress(self._client.exceptions.NoSuchKey):
                found = self._client.get_object(**self._location)
                etag, stored = found["ETag"], found["Body"].read()
        self._etag = etag if stored.startswith(self._token) else None
        if stored == body:
            self._renewed_at = asked_at
        return str(etag) if etag else None
