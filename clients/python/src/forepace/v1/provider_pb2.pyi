from forepace.v1 import types_pb2 as _types_pb2
from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Charging(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CHARGING_UNSPECIFIED: _ClassVar[Charging]
    CHARGING_CAP: _ClassVar[Charging]
    CHARGING_USAGE: _ClassVar[Charging]

class Refusal(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REFUSAL_UNSPECIFIED: _ClassVar[Refusal]
    REFUSAL_QUOTA_SPENT: _ClassVar[Refusal]
    REFUSAL_HIDDEN_LIMIT: _ClassVar[Refusal]
    REFUSAL_OVERLOAD: _ClassVar[Refusal]
    REFUSAL_OUT_OF_MONEY: _ClassVar[Refusal]
    REFUSAL_TOO_LARGE: _ClassVar[Refusal]
    REFUSAL_NOT_A_LIMIT: _ClassVar[Refusal]
CHARGING_UNSPECIFIED: Charging
CHARGING_CAP: Charging
CHARGING_USAGE: Charging
REFUSAL_UNSPECIFIED: Refusal
REFUSAL_QUOTA_SPENT: Refusal
REFUSAL_HIDDEN_LIMIT: Refusal
REFUSAL_OVERLOAD: Refusal
REFUSAL_OUT_OF_MONEY: Refusal
REFUSAL_TOO_LARGE: Refusal
REFUSAL_NOT_A_LIMIT: Refusal

class ConstraintObserved(_message.Message):
    __slots__ = ("pool_id", "limit", "kind", "window", "unit", "follows", "retired", "window_is_a_guess")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    WINDOW_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    FOLLOWS_FIELD_NUMBER: _ClassVar[int]
    RETIRED_FIELD_NUMBER: _ClassVar[int]
    WINDOW_IS_A_GUESS_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    limit: float
    kind: _types_pb2.WindowKind
    window: _duration_pb2.Duration
    unit: str
    follows: str
    retired: bool
    window_is_a_guess: bool
    def __init__(self, pool_id: _Optional[str] = ..., limit: _Optional[float] = ..., kind: _Optional[_Union[_types_pb2.WindowKind, str]] = ..., window: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., unit: _Optional[str] = ..., follows: _Optional[str] = ..., retired: bool = ..., window_is_a_guess: bool = ...) -> None: ...

class ReadingObserved(_message.Message):
    __slots__ = ("pool_id", "remaining", "polled", "used", "reset_at", "reconciliation", "limit_stated", "charging")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    REMAINING_FIELD_NUMBER: _ClassVar[int]
    POLLED_FIELD_NUMBER: _ClassVar[int]
    USED_FIELD_NUMBER: _ClassVar[int]
    RESET_AT_FIELD_NUMBER: _ClassVar[int]
    RECONCILIATION_FIELD_NUMBER: _ClassVar[int]
    LIMIT_STATED_FIELD_NUMBER: _ClassVar[int]
    CHARGING_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    remaining: float
    polled: bool
    used: float
    reset_at: _timestamp_pb2.Timestamp
    reconciliation: Reconciliation
    limit_stated: bool
    charging: Charging
    def __init__(self, pool_id: _Optional[str] = ..., remaining: _Optional[float] = ..., polled: bool = ..., used: _Optional[float] = ..., reset_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., reconciliation: _Optional[_Union[Reconciliation, _Mapping]] = ..., limit_stated: bool = ..., charging: _Optional[_Union[Charging, str]] = ...) -> None: ...

class ReplyObserved(_message.Message):
    __slots__ = ("provider_id", "lease_id", "route_key", "route_name", "overage", "doubted_date", "session", "session_report")
    PROVIDER_ID_FIELD_NUMBER: _ClassVar[int]
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    ROUTE_KEY_FIELD_NUMBER: _ClassVar[int]
    ROUTE_NAME_FIELD_NUMBER: _ClassVar[int]
    OVERAGE_FIELD_NUMBER: _ClassVar[int]
    DOUBTED_DATE_FIELD_NUMBER: _ClassVar[int]
    SESSION_FIELD_NUMBER: _ClassVar[int]
    SESSION_REPORT_FIELD_NUMBER: _ClassVar[int]
    provider_id: str
    lease_id: str
    route_key: int
    route_name: str
    overage: bool
    doubted_date: _timestamp_pb2.Timestamp
    session: int
    session_report: int
    def __init__(self, provider_id: _Optional[str] = ..., lease_id: _Optional[str] = ..., route_key: _Optional[int] = ..., route_name: _Optional[str] = ..., overage: bool = ..., doubted_date: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., session: _Optional[int] = ..., session_report: _Optional[int] = ...) -> None: ...

class Reconciliation(_message.Message):
    __slots__ = ("counters", "unexplained", "outside_rate", "trial_at", "trials", "clock_offset", "latest_date", "unread_earlier", "unread_cut_at", "unread_recent", "in_doubt_since", "correction", "corrected_at", "raised_at", "early_share")
    COUNTERS_FIELD_NUMBER: _ClassVar[int]
    UNEXPLAINED_FIELD_NUMBER: _ClassVar[int]
    OUTSIDE_RATE_FIELD_NUMBER: _ClassVar[int]
    TRIAL_AT_FIELD_NUMBER: _ClassVar[int]
    TRIALS_FIELD_NUMBER: _ClassVar[int]
    CLOCK_OFFSET_FIELD_NUMBER: _ClassVar[int]
    LATEST_DATE_FIELD_NUMBER: _ClassVar[int]
    UNREAD_EARLIER_FIELD_NUMBER: _ClassVar[int]
    UNREAD_CUT_AT_FIELD_NUMBER: _ClassVar[int]
    UNREAD_RECENT_FIELD_NUMBER: _ClassVar[int]
    IN_DOUBT_SINCE_FIELD_NUMBER: _ClassVar[int]
    CORRECTION_FIELD_NUMBER: _ClassVar[int]
    CORRECTED_AT_FIELD_NUMBER: _ClassVar[int]
    RAISED_AT_FIELD_NUMBER: _ClassVar[int]
    EARLY_SHARE_FIELD_NUMBER: _ClassVar[int]
    counters: _containers.RepeatedCompositeFieldContainer[Counter]
    unexplained: float
    outside_rate: float
    trial_at: _timestamp_pb2.Timestamp
    trials: int
    clock_offset: _duration_pb2.Duration
    latest_date: _timestamp_pb2.Timestamp
    unread_earlier: float
    unread_cut_at: _timestamp_pb2.Timestamp
    unread_recent: float
    in_doubt_since: _timestamp_pb2.Timestamp
    correction: float
    corrected_at: _timestamp_pb2.Timestamp
    raised_at: _timestamp_pb2.Timestamp
    early_share: float
    def __init__(self, counters: _Optional[_Iterable[_Union[Counter, _Mapping]]] = ..., unexplained: _Optional[float] = ..., outside_rate: _Optional[float] = ..., trial_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., trials: _Optional[int] = ..., clock_offset: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., latest_date: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., unread_earlier: _Optional[float] = ..., unread_cut_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., unread_recent: _Optional[float] = ..., in_doubt_since: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., correction: _Optional[float] = ..., corrected_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., raised_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., early_share: _Optional[float] = ...) -> None: ...

class Counter(_message.Message):
    __slots__ = ("used", "taken_at", "first_reset_at", "reset_at", "doubts")
    USED_FIELD_NUMBER: _ClassVar[int]
    TAKEN_AT_FIELD_NUMBER: _ClassVar[int]
    FIRST_RESET_AT_FIELD_NUMBER: _ClassVar[int]
    RESET_AT_FIELD_NUMBER: _ClassVar[int]
    DOUBTS_FIELD_NUMBER: _ClassVar[int]
    used: float
    taken_at: _timestamp_pb2.Timestamp
    first_reset_at: _timestamp_pb2.Timestamp
    reset_at: _timestamp_pb2.Timestamp
    doubts: int
    def __init__(self, used: _Optional[float] = ..., taken_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., first_reset_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., reset_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., doubts: _Optional[int] = ...) -> None: ...

class ProviderPollObserved(_message.Message):
    __slots__ = ("provider_id", "status", "error", "next_poll_at")
    PROVIDER_ID_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    NEXT_POLL_AT_FIELD_NUMBER: _ClassVar[int]
    provider_id: str
    status: int
    error: str
    next_poll_at: _timestamp_pb2.Timestamp
    def __init__(self, provider_id: _Optional[str] = ..., status: _Optional[int] = ..., error: _Optional[str] = ..., next_poll_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class ProviderError(_message.Message):
    __slots__ = ("provider_id", "pool_ids", "refusal", "status", "paused_until", "strikes", "repeat", "failure", "from_peer", "unconfirmed", "admits_on_cap")
    PROVIDER_ID_FIELD_NUMBER: _ClassVar[int]
    POOL_IDS_FIELD_NUMBER: _ClassVar[int]
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    PAUSED_UNTIL_FIELD_NUMBER: _ClassVar[int]
    STRIKES_FIELD_NUMBER: _ClassVar[int]
    REPEAT_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    FROM_PEER_FIELD_NUMBER: _ClassVar[int]
    UNCONFIRMED_FIELD_NUMBER: _ClassVar[int]
    ADMITS_ON_CAP_FIELD_NUMBER: _ClassVar[int]
    provider_id: str
    pool_ids: _containers.RepeatedScalarFieldContainer[str]
    refusal: Refusal
    status: int
    paused_until: _timestamp_pb2.Timestamp
    strikes: int
    repeat: bool
    failure: bool
    from_peer: bool
    unconfirmed: bool
    admits_on_cap: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, provider_id: _Optional[str] = ..., pool_ids: _Optional[_Iterable[str]] = ..., refusal: _Optional[_Union[Refusal, str]] = ..., status: _Optional[int] = ..., paused_until: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., strikes: _Optional[int] = ..., repeat: bool = ..., failure: bool = ..., from_peer: bool = ..., unconfirmed: bool = ..., admits_on_cap: _Optional[_Iterable[str]] = ...) -> None: ...

class ProviderRecovered(_message.Message):
    __slots__ = ("provider_id", "pool_id", "reopened")
    PROVIDER_ID_FIELD_NUMBER: _ClassVar[int]
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    REOPENED_FIELD_NUMBER: _ClassVar[int]
    provider_id: str
    pool_id: str
    reopened: bool
    def __init__(self, provider_id: _Optional[str] = ..., pool_id: _Optional[str] = ..., reopened: bool = ...) -> None: ...
