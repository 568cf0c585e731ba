# Run this cell first. It installs swapgym if that is missing. The lesson begins below it.
import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def install(address: str, module: str, extra: str) -> None:
    if importlib.util.find_spec("swapgym") and importlib.util.find_spec(module):
        return
    if "://" not in address:
        places = [Path(address)] if address else []
        wheels = [
            *filter(Path.exists, places),
            *Path().glob("swapgym*.whl"),
            *Path("..").glob("swapgym*.whl"),
        ]
        if not wheels and "google.colab" in sys.modules:
            print("Choose the file swapgym-....whl that your teacher gave you.")
            wheels = [Path(name) for name in importlib.import_module("google.colab.files").upload()]
        if not wheels:
            raise RuntimeError("Put your teacher's file swapgym-....whl beside this notebook, and try again.")
        wheel = wheels[0].resolve()
        if (name := re.sub(r" ?\(\d+\)", "", wheel.name)) != wheel.name:  # pip refuses a browser's "(1)"
            wheel = Path(shutil.copy(wheel, Path(tempfile.mkdtemp(), name)))
        address = wheel.as_uri()
    print("Installing swapgym...")
    command = [sys.executable, "-m", "pip", "install", "--quiet", f"swapgym{extra} @ {address}"]
    if (pip := subprocess.run(command, capture_output=True, text=True)).returncode:
        raise RuntimeError(f"pip could not install swapgym from {address}:\n{pip.stderr[-2000:]}")
    importlib.invalidate_caches()


install("", "swapgym", "")
