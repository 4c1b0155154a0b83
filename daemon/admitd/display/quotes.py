"""A quote in words that can be read to a customer. Times are rounded so that each stays true."""

import math
from collections.abc import Iterator
from datetime import timedelta

from admitd.display.notation import Notation
from admitd.display.sentences import explain
from admitd.engine.quotes import Quote
from admitd.protocol.answers import Rejection
from admitd.protocol.wording import counted

_SHORTEST_IN_MINUTES_S = 600  # A nearer time is told to the second.


def sentences(quote: Quote, notation: Notation) -> Iterator[str]:
    def when(time: float, up: bool = True) -> str:
        return _in_words(time, notation, up)

    if quote.finish_now is None:
        yield f"It cannot be promised: {explain(Rejection('', quote.reason or 'no_room'), None, notation)}."
        return
    if quote.by is not None:
        caveat = "" if quote.holds or not quote.fits else ", but only if it is accepted at once"
        yield f"{'Yes, it can' if quote.fits else 'No, it cannot'} be finished by {when(quote.by)}{caveat}."
    if quote.finish is None:
        yield f"It can be finished by {when(quote.finish_now)}, but only if it is accepted at once."
    else:
        lead = "It can be finished" if quote.by is None else "As things stand it can be promised"
        yield f"{lead} by {when(quote.finish)}."
        if quote.valid_until > quote.at:
            yield f"That holds until {when(quote.valid_until, up=False)}, if no other job is accepted first."
        if quote.finish - quote.finish_now > 2 * (quote.valid_until - quote.at):
            yield f"If it is accepted at once, it can be finished by {when(quote.finish_now)}."
    if quote.in_the_way:
        condition = "" if quote.holds else ", before another job starts"
        yield f"To make room, move {counted(len(quote.in_the_way), 'promise')}{condition}:"
    elif not quote.fits and (quote.by or 0) > quote.at:
        yield "No way was found to make room by moving other promises."
    for move in quote.in_the_way:
        if move.move_by:
            later = notation.rough_length(move.move_by, up=True)
            old, new = when(move.deadline, up=False), when(move.new_deadline)
            yield f"  {move.job}, from {old} to {new} ({later} later)"
        else:
            yield f"  {move.job}, to another lane, with the same deadline"


def _in_words(time: float, notation: Notation, up: bool) -> str:
    grain = 60 if abs(time - notation.now) >= _SHORTEST_IN_MINUTES_S else 1
    moment = notation.moment(grain * (math.ceil if up else math.floor)(time / grain))
    today = notation.moment(notation.now)
    if moment is None:
        return f"time {notation.time(time)}"
    clock = f"{moment:%H:%M:%S}".removesuffix(":00")
    is_midnight = clock == "00:00"
    day = moment.date() - timedelta(days=is_midnight)
    if today and today.date() == day:
        return "the end of today" if is_midnight else f"{clock} today"
    return f"{'the end of' if is_midnight else f'{clock} on'} {day:%A} {day.day} {day:%B %Y}"
