"""A lake in an S3 bucket. Credentials and the endpoint come from the usual AWS environment variables."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from pathlib import Path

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

    def read(self, key: str) -> bytes | None:
        with self._plain_errors(key):
            try:
                return bytes(self._client.get_object(**self._object(key))["Body"].read())
            except self._client.exceptions.NoSuchKey:
                return None

    def write(self, key: str, content: bytes) -> None:
        with self._plain_errors(key):
            self._client.put_object(**self._object(key), Body=content)

    def write_file(self, key: str, file: Path) -> None:
        with self._plain_errors(key):
            self._client.upload_file(str(file), self._bucket, self._prefix + key)

    def delete(self, key: str) -> None:
        with self._plain_errors(key):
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
        with self._plain_errors(key):
            tag: str | None = self._acquire(key)

        def renew() -> None:
            nonlocal tag
            while tag and not released.wait(LEASE_SECONDS / 4):
                with suppress(BotoCoreError, ClientError):
                    tag = self._claim(key, IfMatch=tag)

        renewing = threading.Thread(target=renew, daemon=True)
        renewing.start()
        try:
            yield
        finally:
            released.set()
            renewing.join()
            if tag:
                self.delete(key)

    def is_locked(self, name: str) -> bool:
        key = f".locks/{name}"
        with self._plain_errors(key), suppress(self._client.exceptions.NoSuchKey):
            held = self._client.get_object(**self._object(key))
            now = parsedate_to_datetime(
                held["ResponseMetadata"]["HTTPHeaders"]["date"].split("GMT")[0] + "GMT"
            )
            return bool((now - held["LastModified"]).total_seconds() < 2 * LEASE_SECONDS)
        return False

    def _acquire(self, key: str) -> str:
        # The lease is timed on our own clock, so machines need not agree on the time.
        started = seen_at = time.monotonic()
        seen = None
        while time.monotonic() - started < LOCK_WAIT_SECONDS:
            if tag := self._claim(key, IfNoneMatch="*"):
                return tag
            with suppress(self._client.exceptions.NoSuchKey):
                held = self._client.get_object(**self._object(key))["ETag"]
                if held != seen:
                    seen, seen_at = held, time.monotonic()
                elif time.monotonic() - seen_at > LEASE_SECONDS and (tag := self._claim(key, IfMatch=held)):
                    return tag
            time.sleep(0.25)
        raise UserError(f"Another command is still working in {self.address}. Try again later.")

    def _claim(self, key: str, **condition: str) -> str | None:
        """Write the lock if the condition holds, and return its new tag."""
        try:
            return str(
                self._client.put_object(**self._object(key), Body=uuid.uuid4().bytes, **condition)["ETag"]
            )
        except ClientError as error:
            if error.response["Error"]["Code"] in _TAKEN:
                return None
            raise

    def _object(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + key}

    @contextmanager
    def _plain_errors(self, key: str) -> Iterator[None]:
        try:
            yield
        except (Boto3Error, BotoCoreError, ClientError) as error:
            raise UserError(f"Cannot use {self.locate(key)}: {error}") from error
