"""Makes graph.svg and plot.png again from liestream's own commands: `python docs/pictures/make.py`.

frames.svg, guard.svg and processes.svg are their own source: edit them as text.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent


def liestream(command: str, folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "liestream", *command.split()], cwd=folder, check=True)


if __name__ == "__main__":
    liestream("graph servo --out graph.svg --force", HERE)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        liestream("run servo --clock virtual --duration 2 --record run.mcap", folder)
        liestream("plot run.mcap --out run.png", folder)
        plot = Image.open(folder / "run.png").convert("RGB")
    # Fewer pixels and colours keep it under 100 kB.
    plot.thumbnail((1200, 1200), Image.Resampling.LANCZOS)
    plot.quantize(256, Image.Quantize.MAXCOVERAGE).save(HERE / "plot.png", optimize=True)
