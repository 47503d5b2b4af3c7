"""Reading the figures back from a report."""

import base64
import json
import re

import numpy as np


def embedded(path):
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', path.read_text())[1])


def values(array):
    if isinstance(array, list):
        return np.array(array, float)
    return np.frombuffer(base64.b64decode(array["bdata"]), array["dtype"])
