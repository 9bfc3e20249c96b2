"""Install the lowest version of each requirement that pyproject.toml allows, and fit with them.

The environment is a temporary one, and the package is run from outside the checkout.
"""

import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
USE = """
import pydoc, coxnb
pydoc.render_doc(coxnb)
counts = coxnb.datasets.ausi_like().head(800)
claims, policies = coxnb.synthetic_records(counts, seed=1, mean_delay=5, valuation="2007-02-04")
claims.to_csv("claims.csv", index=False), policies.to_csv("policies.csv", index=False)
fit = coxnb.fit(counts, seed=1, holidays="AU", effort=0.1)
fit.save("fit.coxnb")
fit, truth = coxnb.load("fit.coxnb"), coxnb.datasets.true_model("ausi_like")
print(fit, fit.compare(seed=1), fit.filtered.ess.min(), sep="\\n")
print(coxnb.backtest(counts, 28, seed=1, origins=2))
assert all(0.5 < m.kappa / truth.margins[name].kappa < 2 for name, m in fit.model.margins.items())
assert 0.9 < fit.forecast(seed=1).totals.mean().sum() / counts.tail(730)["count"].sum() < 1.2
"""
COMMAND = "-m coxnb fit claims.csv --policies policies.csv --valuation 2007-02-04 --out out"

project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
pins = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
with tempfile.TemporaryDirectory() as folder:
    venv.create(folder, with_pip=True)
    python = Path(folder, "Scripts" if sys.platform == "win32" else "bin", "python")
    install = ["-m", "pip", "install", "--quiet", "--no-compile", str(ROOT), *pins]
    for arguments in (install, ["-c", USE], COMMAND.split()):
        subprocess.run([python, "-I", *arguments], cwd=folder, check=True)
print("coxnb works with", *pins)
