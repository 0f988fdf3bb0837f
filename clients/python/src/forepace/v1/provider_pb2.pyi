from forepace.v1 import types_pb2 as _types_pb2
from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Refusal(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REFUSAL_UNSPECIFIED: _ClassVar[Refusal]
    REFUSAL_QUOTA_SPENT: _ClassVar[Refusal]
    REFUSAL_HIDDEN_LIMIT: _ClassVar[Refusal]
    REFUSAL_OVERLOAD: _ClassVar[Refusal]
    REFUSAL_OUT_OF_MONEY: _ClassVar[Refusal]
    REFUSAL_TOO_LARGE: _ClassVar[Refusal]
    REFUSAL_NOT_A_LIMIT: _ClassVar[Refusal]
REFUSAL_UNSPECIFIED: Refusal
REFUSAL_QUOTA_SPENT: Refusal
REFUSAL_HIDDEN_LIMIT: Refusal
REFUSAL_OVERLOAD: Refusal
REFUSAL_OUT_OF_MONEY: Refusal
REFUSAL_TOO_LARGE: Refusal
REFUSAL_NOT_A_LIMIT: Refusal

class ConstraintObserved(_message.Message):
    __slots__ = ("pool_id", "limit", "kind", "window", "unit")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    WINDOW_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    limit: float
    kind: _types_pb2.WindowKind
    window: _duration_pb2.Duration
    unit: str
    def __init__(self, pool_id: _Optional[str] = ..., limit: _Optional[float] = ..., kind: _Optional[_Union[_types_pb2.WindowKind, str]] = ..., window: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., unit: _Optional[str] = ...) -> None: ...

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
    __slots__ = ("provider_id", "pool_ids", "refusal", "status", "paused_until")
    PROVIDER_ID_FIELD_NUMBER: _ClassVar[int]
    POOL_IDS_FIELD_NUMBER: _ClassVar[int]
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    PAUSED_UNTIL_FIELD_NUMBER: _ClassVar[int]
    provider_id: str
    pool_ids: _containers.RepeatedScalarFieldContainer[str]
    refusal: Refusal
    status: int
    paused_until: _timestamp_pb2.Timestamp
    def __init__(self, provider_id: _Optional[str] = ..., pool_ids: _Optional[_Iterable[str]] = ..., refusal: _Optional[_Union[Refusal, str]] = ..., status: _Optional[int] = ..., paused_until: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...
