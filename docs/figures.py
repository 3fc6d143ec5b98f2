"""Draws the manual's pictures: each problem's main plot, on the example that its page uses, and the README's."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import resilopt as ro

EXAMPLES = {
    "investment": (ro.Investment, "river-city"),
    "retrofit": (ro.Retrofit, "county"),
    "emergency": (ro.EmergencyRepair, "county"),
    "recovery": (ro.Recovery, "county"),
    "max-flow": (ro.AllPairsMaxFlow, "county"),
    "relief-network": (ro.ReliefNetwork, "relief-grid"),
    "protection": (ro.InfrastructureProtection, "rail-freight"),
    "airport": (ro.AirportResilience, "airport"),
    "building": (ro.BuildingEvacuation, "office"),
    "travel-time": (ro.TravelTimeResilience, "six-node"),
}


def photograph_report(picture: Path) -> None:
    with TemporaryDirectory() as folder:
        page = ro.plan(ro.load_case("example:river-city")).save(folder)
        flags = ["--headless", "--hide-scrollbars", "--window-size=1010,1086", *["--no-sandbox"] * (os.geteuid() == 0)]
        subprocess.run(["chromium", *flags, f"--screenshot={picture}", page.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    folder = Path(__file__).with_name("figures")
    folder.mkdir(exist_ok=True)
    for name, (problem, example) in EXAMPLES.items():
        problem(ro.load_case(f"example:{example}")).solve().plot().savefig(folder / f"{name}.png", dpi=90)
    photograph_report(Path(__file__).resolve().with_name("report.png"))
