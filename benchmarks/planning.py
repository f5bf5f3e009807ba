"""How the time to plan and export grows with a plant, and how it compares with the time to fly it."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

from missions.export.folder import write_plan
from missions.planning.mission import Mission, read_mission
from missions.planning.planner import make_plan


def measure(mission: Mission) -> tuple[float, float, int]:
    started_s = time.process_time()
    plan = make_plan(mission, mission.start_utc())
    with tempfile.TemporaryDirectory() as folder:
        write_plan(Path(folder), mission, plan)
    return time.process_time() - started_s, sum(s.airborne_s for s in plan.sorties), len(mission.modules)


def main() -> None:
    plant = read_mission(Path(__file__).parent.parent / "missions/examples/plant-50mw.toml")
    quarter = replace(plant, site=plant.site.model_copy(update={"rows": plant.site.rows[:156]}))
    (small_s, _, small), (plant_s, airborne_s, modules) = measure(quarter), measure(plant)
    print(
        f"{modules} modules: {plant_s:.1f} s of CPU, {airborne_s / plant_s:.0f} times less than their flight"
    )
    print(f"{modules / small:.0f} times the modules take {plant_s / small_s:.1f} times as long")


if __name__ == "__main__":
    main()
