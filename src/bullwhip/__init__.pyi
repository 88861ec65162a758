from .measure.constant import bullwhip_ratios as bullwhip_ratios
from .measure.level import local_level as local_level
from .measure.table import measure_table as measure_table
from .measure.varying import time_varying_bullwhip as time_varying_bullwhip
from .reading.series import read_series as read_series
from .reading.table import read_table as read_table

__version__: str
