"""Run every benchmark, one after another and each in its own process."""

import pkgutil
import subprocess
import sys
from pathlib import Path

names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
runs = [subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]) for name in names if name.startswith("bench_")]
sys.exit(any(run.returncode for run in runs))
