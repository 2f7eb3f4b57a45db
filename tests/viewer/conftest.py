import contextlib
import re
import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def serve():
    """Start `mitoc view` on sources, and give its address."""

    @contextlib.contextmanager
    def running(*sources):
        command = [sys.executable, "-m", "mitoc", "view", *sources, "--no-browser", "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
            finally:
                server.terminate()

    return running
