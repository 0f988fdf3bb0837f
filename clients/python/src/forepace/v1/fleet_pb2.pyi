from forepace.v1 import types_pb2 as _types_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class FleetJoined(_message.Message):
    __slots__ = ("member_id",)
    MEMBER_ID_FIELD_NUMBER: _ClassVar[int]
    member_id: str
    def __init__(self, member_id: _Optional[str] = ...) -> None: ...

class Account(_message.Message):
    __slots__ = ("pool_id", "budget_id", "holder")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    BUDGET_ID_FIELD_NUMBER: _ClassVar[int]
    HOLDER_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    budget_id: str
    holder: str
    def __init__(self, pool_id: _Optional[str] = ..., budget_id: _Optional[str] = ..., holder: _Optional[str] = ...) -> None: ...

class SliceGranted(_message.Message):
    __slots__ = ("account", "amount")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    account: Account
    amount: float
    def __init__(self, account: _Optional[_Union[Account, _Mapping]] = ..., amount: _Optional[float] = ...) -> None: ...

class SliceReturned(_message.Message):
    __slots__ = ("account", "amount")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    account: Account
    amount: float
    def __init__(self, account: _Optional[_Union[Account, _Mapping]] = ..., amount: _Optional[float] = ...) -> None: ...

class FleetObserved(_message.Message):
    __slots__ = ("account", "asked_at", "used", "slice", "peers_slices", "own_spent", "own_refunded", "shared_window", "local_window", "since", "peers_spent", "peers_demand", "outside_spent", "peers_reserved")
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    ASKED_AT_FIELD_NUMBER: _ClassVar[int]
    USED_FIELD_NUMBER: _ClassVar[int]
    SLICE_FIELD_NUMBER: _ClassVar[int]
    PEERS_SLICES_FIELD_NUMBER: _ClassVar[int]
    OWN_SPENT_FIELD_NUMBER: _ClassVar[int]
    OWN_REFUNDED_FIELD_NUMBER: _ClassVar[int]
    SHARED_WINDOW_FIELD_NUMBER: _ClassVar[int]
    LOCAL_WINDOW_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    PEERS_SPENT_FIELD_NUMBER: _ClassVar[int]
    PEERS_DEMAND_FIELD_NUMBER: _ClassVar[int]
    OUTSIDE_SPENT_FIELD_NUMBER: _ClassVar[int]
    PEERS_RESERVED_FIELD_NUMBER: _ClassVar[int]
    account: Account
    asked_at: _timestamp_pb2.Timestamp
    used: float
    slice: float
    peers_slices: float
    own_spent: float
    own_refunded: float
    shared_window: Interval
    local_window: Interval
    since: _timestamp_pb2.Timestamp
    peers_spent: float
    peers_demand: _containers.RepeatedCompositeFieldContainer[PeerDemand]
    outside_spent: float
    peers_reserved: float
    def __init__(self, account: _Optional[_Union[Account, _Mapping]] = ..., asked_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., used: _Optional[float] = ..., slice: _Optional[float] = ..., peers_slices: _Optional[float] = ..., own_spent: _Optional[float] = ..., own_refunded: _Optional[float] = ..., shared_window: _Optional[_Union[Interval, _Mapping]] = ..., local_window: _Optional[_Union[Interval, _Mapping]] = ..., since: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., peers_spent: _Optional[float] = ..., peers_demand: _Optional[_Iterable[_Union[PeerDemand, _Mapping]]] = ..., outside_spent: _Optional[float] = ..., peers_reserved: _Optional[float] = ...) -> None: ...

class Interval(_message.Message):
    __slots__ = ("start", "end")
    START_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    start: _timestamp_pb2.Timestamp
    end: _timestamp_pb2.Timestamp
    def __init__(self, start: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., end: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class PeerDemand(_message.Message):
    __slots__ = ("urgency", "amount")
    URGENCY_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    urgency: _types_pb2.Urgency
    amount: float
    def __init__(self, urgency: _Optional[_Union[_types_pb2.Urgency, str]] = ..., amount: _Optional[float] = ...) -> None: ...

class Fleet(_message.Message):
    __slots__ = ("member_id", "members", "connected", "notice")
    MEMBER_ID_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    CONNECTED_FIELD_NUMBER: _ClassVar[int]
    NOTICE_FIELD_NUMBER: _ClassVar[int]
    member_id: str
    members: int
    connected: bool
    notice: str
    def __init__(self, member_id: _Optional[str] = ..., members: _Optional[int] = ..., connected: bool = ..., notice: _Optional[str] = ...) -> None: ...

class PoolSlices(_message.Message):
    __slots__ = ("own", "peers", "conflict")
    OWN_FIELD_NUMBER: _ClassVar[int]
    PEERS_FIELD_NUMBER: _ClassVar[int]
    CONFLICT_FIELD_NUMBER: _ClassVar[int]
    own: float
    peers: float
    conflict: str
    def __init__(self, own: _Optional[float] = ..., peers: _Optional[float] = ..., conflict: _Optional[str] = ...) -> None: ...
