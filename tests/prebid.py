"""The real Prebid.js, from npm. Only its bundle is kept, beside the installed packages."""

import hashlib
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest

VERSION = "11.36.0"
SHA256 = "10eac80ba93d57704f8c68b2da0d2cef2a4d4b4aef3f18027f916fff37ac5b0b"


def fetch_prebid():
    kept = Path(sys.prefix, f"prebid-{VERSION}.js")
    if not kept.exists() or hashlib.sha256(kept.read_bytes()).hexdigest() != SHA256:
        if not shutil.which("npm"):
            report = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            report("this test fetches Prebid.js with `npm`; on Debian: apt-get install npm")
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(["npm", "pack", "-s", f"prebid.js@{VERSION}"], cwd=folder, check=True)
            with tarfile.open(Path(folder, f"prebid.js-{VERSION}.tgz")) as package:
                bundle = package.extractfile("package/dist/not-for-prod/prebid.js").read()
        assert hashlib.sha256(bundle).hexdigest() == SHA256
        kept.write_bytes(bundle)
    return kept.read_text()
