"""Run every benchmark, or those named: python tests/benchmarks/run.py [fit ...]"""

import importlib
import sys
from pathlib import Path

from harness import report

if __name__ == "__main__":
    found = sorted(path.stem for path in Path(__file__).parent.glob("bench_*.py"))
    met = True
    for name in [f"bench_{topic}" for topic in sys.argv[1:]] or found:
        print(f"\n{name.removeprefix('bench_')}\n{'-' * 40}")
        met &= report(importlib.import_module(name).rows())
    sys.exit(not met)
