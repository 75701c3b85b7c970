"""Headless Chromium, for the dashboard's tests and its benchmark."""

import os
import shutil

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


def find_chromium() -> str | None:
    names = ("chromium", "chromium-browser", "google-chrome")
    return os.environ.get("TICKYARD_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
