"""The example package, and copies of it with edits."""

import os
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples/ewma-t"
SOURCE = (EXAMPLE / "ewma_t.py").read_text()
ID = "ewma-t"
PATH = "ewma_t:StudentEwma"

_HEAD = """
import random
import sys
from collections import deque
from dataclasses import field, replace

import numpy as np

from volstream import Distribution, from_draws, random_numbers


class Changed(StudentEwma):
"""


def changed(body):
    """The example's source, and a subclass `Changed` with this body."""
    return SOURCE + _HEAD + body


def environment(folder):
    """For a process that can import what is in `folder`."""
    paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
