"""What a tracker log leaves open: a row moves in steps, at unknown moments between its readings."""

from collections import defaultdict
from datetime import datetime

import numpy as np

from missions.files.tables import read_table
from missions.model.site import Row
from missions.model.tracking import TrackerReading
from missions.survey import Survey


class LogGaps:
    def __init__(self, survey: Survey) -> None:
        logs = defaultdict(list)
        if any(map(survey.tracking.is_logged, survey.site.rows)):
            for reading in read_table(survey.folder / "tracker.csv", TrackerReading):
                logs[reading.row].append((reading.time_utc.timestamp(), np.radians(reading.beta_deg)))
        self._logs = {row: np.array(sorted(log)).T for row, log in logs.items()}

    def beta_sigma_rad(self, row: Row, time: datetime) -> float:
        """The error of the interpolated angle, if the row made its whole move in one step."""
        if row.id not in self._logs:
            return 0.0
        times_s, betas_rad = self._logs[row.id]
        index, part = divmod(np.interp(time.timestamp(), times_s, np.arange(len(times_s))), 1)
        return float(np.ptp(betas_rad[int(index) : int(index) + 2]) * np.sqrt(part * (1 - part)))
