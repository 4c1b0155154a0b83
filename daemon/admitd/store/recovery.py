"""Rebuilding a resource: the newest good snapshot, plus the journal's tail."""

from msgspec import Struct

from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.store.database import DamagedStateError
from admitd.store.journal import Journal
from admitd.store.snapshots import Snapshots


class Recovered(Struct):
    resource: Resource
    snapshot_size: int
    tail_size: int
    damage: list[str]  # What was wrong with the snapshots that were passed over.


def recover(journal: Journal, snapshots: Snapshots, name: str, head_seq: int) -> Recovered:
    """Raises DamagedStateError unless the resource is rebuilt whole, up to `head_seq`."""
    recovered = Recovered(Resource.new(Settings()), 0, 0, [])
    for seq in reversed(snapshots.seqs(name)):
        try:
            header = snapshots.header(name, seq)
            recovered.resource, recovered.snapshot_size = snapshots.load(header), header.size
            break
        except DamagedStateError as error:
            recovered.damage.append(str(error))

    resource = recovered.resource
    try:
        for step, size in journal.steps_of(name, resource.seq):
            if step.seq != resource.seq + 1:
                break
            resource.apply(step.change)
            recovered.tail_size += size
        if resource.seq < head_seq:
            raise DamagedStateError(f"step {resource.seq + 1} is missing from the journal")
        if resource.seq > head_seq:
            raise DamagedStateError(f"it has steps beyond its recorded last one, {head_seq}")
    except DamagedStateError as error:
        causes = "; ".join([*recovered.damage, str(error)])
        raise DamagedStateError(
            f"cannot rebuild {name}: {causes}. Nothing was deleted; restore a backup"
        ) from None
    return recovered
