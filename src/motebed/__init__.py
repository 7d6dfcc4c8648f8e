"""A testbed for IoT messaging: one scenario, on real packets or in virtual time."""

import sys

from motebed._old_names import OldNames

sys.meta_path.insert(0, OldNames())

__version__ = "0.1.0"
