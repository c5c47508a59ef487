import subprocess
import sys
from pathlib import Path

CLI = [sys.executable, "-m", "flexsan_lab"]
FIXTURES = Path(__file__).with_name("fixtures")
RELEASED = FIXTURES / "release-0.1.0"  # files as that release wrote them


def cli(*args, timeout=280, **options):
    """Run the command line as a user would. No input may end in a traceback."""
    done = subprocess.run([*CLI, *map(str, args)], capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done
