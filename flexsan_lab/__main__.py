import os
import sys

# `python -m` puts the working folder first among the places to import from, and this often runs as root.
if sys.path[0] == os.getcwd():
    del sys.path[0]

from flexsan_lab.cli import main

main()
