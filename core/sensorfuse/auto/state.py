"""All that the `auto` model remembers of a sensor's readings of one channel, stage by stage.

A snapshot stores the fields under their names, so renaming one needs a migration. They stay zero until the sensor
first reports, so that a column can be added as if it had always been there.
"""

from sensorfuse.auto.copies import Twin
from sensorfuse.auto.first_readings import FirstReadings
from sensorfuse.auto.intake import Intake
from sensorfuse.auto.settings import Known
from sensorfuse.auto.shares import Share
from sensorfuse.records import Record
from sensorfuse.sensors.bracket import Bracket
from sensorfuse.sensors.calibration import Calibration
from sensorfuse.sensors.discord import Discord
from sensorfuse.sensors.drift import Drift
from sensorfuse.sensors.faults import Faults
from sensorfuse.sensors.lag import Trail
from sensorfuse.sensors.noise import Noise
from sensorfuse.sensors.repeats import Repeats
from sensorfuse.sensors.rhythm import Rhythm


class Sensor(Record):
    known: Known
    intake: Intake
    rhythm: Rhythm
    repeats: Repeats
    twin: Twin
    first: FirstReadings
    calibration: Calibration
    bracket: Bracket
    trail: Trail
    drift: Drift
    noise: Noise
    discord: Discord
    faults: Faults
    share: Share
