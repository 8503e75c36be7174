"""The store on NATS JetStream, which any number of replicas share.

| stream | subject | holds |
| --- | --- | --- |
| SENSORFUSE_LOG | sensorfuse.log.ID | A session's entries. Its conditional append is all the coordination there is |
| SENSORFUSE_PARTS | sensorfuse.part.ID.EPOCH.… | Specs, snapshots and large entries, in pieces |
| SENSORFUSE_KEYS | sensorfuse.key.EPOCH.HASH | For an hour, where in the log to look for an idempotency key |
| SENSORFUSE_ALARMS | sensorfuse.alarm.ID | A work queue of the sessions that have a timeout ahead |
| SENSORFUSE_PARKED | sensorfuse.parked.ID.EPOCH.… | In memory: snapshots that wait for room in a full JetStream |
"""

from sensorfuse_app.stores.jetstream.store import JetStreamStore

__all__ = ["JetStreamStore"]
