import sys
from pathlib import Path

# This folder shares its name with a module of Python's, so its helpers cannot be imported through it.
sys.path.insert(0, str(Path(__file__).parent))
