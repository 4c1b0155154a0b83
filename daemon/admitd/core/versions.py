"""The versions of the decision rules. Old recordings replay byte for byte, so none of them ever changes.

A changed decision gets a field here, named for what it does, whose default is the old behaviour. No other
module looks at the number.
"""

from msgspec import Struct

from admitd.core.paper.bounds import INFINITY


class Version(Struct, frozen=True, kw_only=True):
    takes_new_fields: bool = False  # Of requests, beyond those that release 0.2.0 knew.
    states_late_endings: bool = False
    tells_calendar: bool = False  # The answer to an empty dry run states the calendar.
    tells_rejections: bool = False  # A query for a job does.
    # Admission.
    most_trials: int = INFINITY  # Of a job on a lane. A larger batch tries each job on a sample of the lanes.
    replaces_together: bool = False  # An all-or-none batch is also tried with every old version lifted.
    learns_before_answering: bool = False
    reserves_in_shortage: bool = False  # Room is held back only once it has run out.
    # A kind that errs wildly is timed apart, and a lone stall is soon forgotten.
    contains_freaks: bool = False
    # Pools.
    knows_attendance: bool = False  # A worker with no name holds a lane, and having no worker is noticed.
    moves_keep_margins: bool = False
    rescues: bool = False  # A promise in danger moves to a lane where it fits.
    waits_for_stop: bool = False  # A job does not start while a worker is still stopping its id.
    # Lateness.
    keeps_worth: bool = False  # A promise remembers its priority and value, so shedding can spare it.
    bounds_yielding: bool = False  # A lost job does not yield to jobs that were accepted long after it.
    sees_lateness_when_closed: bool = False  # A job of no length can be late with no open time lost.
    # Time.
    rewinds_in_open_time: bool = False
    skips_empty_ticks: bool = False


VERSIONS = {
    1: Version(),
    2: Version(
        takes_new_fields=True,
        states_late_endings=True,
        tells_calendar=True,
        tells_rejections=True,
        most_trials=1 << 20,
        replaces_together=True,
        learns_before_answering=True,
        reserves_in_shortage=True,
        contains_freaks=True,
        knows_attendance=True,
        moves_keep_margins=True,
        rescues=True,
        waits_for_stop=True,
        keeps_worth=True,
        bounds_yielding=True,
        sees_lateness_when_closed=True,
        rewinds_in_open_time=True,
        skips_empty_ticks=True,
    ),
}
