from forepace.v1 import types_pb2 as _types_pb2
from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Action(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ACTION_UNSPECIFIED: _ClassVar[Action]
    ACTION_PAUSE: _ClassVar[Action]
    ACTION_RESUME: _ClassVar[Action]
    ACTION_ADJUST: _ClassVar[Action]
    ACTION_FORGET: _ClassVar[Action]

class WaitCause(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    WAIT_CAUSE_UNSPECIFIED: _ClassVar[WaitCause]
    WAIT_CAUSE_LIMIT: _ClassVar[WaitCause]
    WAIT_CAUSE_URGENT_WORK: _ClassVar[WaitCause]
    WAIT_CAUSE_FAIR_SHARE: _ClassVar[WaitCause]
    WAIT_CAUSE_NEWCOMERS: _ClassVar[WaitCause]
    WAIT_CAUSE_BUDGET: _ClassVar[WaitCause]
    WAIT_CAUSE_RULE: _ClassVar[WaitCause]
    WAIT_CAUSE_PROVIDER: _ClassVar[WaitCause]
    WAIT_CAUSE_PAUSE: _ClassVar[WaitCause]
    WAIT_CAUSE_FLEET: _ClassVar[WaitCause]
    WAIT_CAUSE_LEARNING: _ClassVar[WaitCause]
ACTION_UNSPECIFIED: Action
ACTION_PAUSE: Action
ACTION_RESUME: Action
ACTION_ADJUST: Action
ACTION_FORGET: Action
WAIT_CAUSE_UNSPECIFIED: WaitCause
WAIT_CAUSE_LIMIT: WaitCause
WAIT_CAUSE_URGENT_WORK: WaitCause
WAIT_CAUSE_FAIR_SHARE: WaitCause
WAIT_CAUSE_NEWCOMERS: WaitCause
WAIT_CAUSE_BUDGET: WaitCause
WAIT_CAUSE_RULE: WaitCause
WAIT_CAUSE_PROVIDER: WaitCause
WAIT_CAUSE_PAUSE: WaitCause
WAIT_CAUSE_FLEET: WaitCause
WAIT_CAUSE_LEARNING: WaitCause

class PauseRequest(_message.Message):
    __slots__ = ("target", "identity", "scope", "duration", "reason", "operator")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    DURATION_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    target: str
    identity: str
    scope: str
    duration: _duration_pb2.Duration
    reason: str
    operator: str
    def __init__(self, target: _Optional[str] = ..., identity: _Optional[str] = ..., scope: _Optional[str] = ..., duration: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., reason: _Optional[str] = ..., operator: _Optional[str] = ...) -> None: ...

class PauseResponse(_message.Message):
    __slots__ = ("intervention",)
    INTERVENTION_FIELD_NUMBER: _ClassVar[int]
    intervention: Intervention
    def __init__(self, intervention: _Optional[_Union[Intervention, _Mapping]] = ...) -> None: ...

class ResumeRequest(_message.Message):
    __slots__ = ("target", "identity", "scope", "reason", "operator")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    target: str
    identity: str
    scope: str
    reason: str
    operator: str
    def __init__(self, target: _Optional[str] = ..., identity: _Optional[str] = ..., scope: _Optional[str] = ..., reason: _Optional[str] = ..., operator: _Optional[str] = ...) -> None: ...

class ResumeResponse(_message.Message):
    __slots__ = ("lifted", "remaining")
    LIFTED_FIELD_NUMBER: _ClassVar[int]
    REMAINING_FIELD_NUMBER: _ClassVar[int]
    lifted: _containers.RepeatedScalarFieldContainer[str]
    remaining: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, lifted: _Optional[_Iterable[str]] = ..., remaining: _Optional[_Iterable[str]] = ...) -> None: ...

class AdjustRequest(_message.Message):
    __slots__ = ("pool_id", "budget", "identity", "scope", "used", "forget", "reason", "operator")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    USED_FIELD_NUMBER: _ClassVar[int]
    FORGET_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    budget: str
    identity: str
    scope: str
    used: float
    forget: bool
    reason: str
    operator: str
    def __init__(self, pool_id: _Optional[str] = ..., budget: _Optional[str] = ..., identity: _Optional[str] = ..., scope: _Optional[str] = ..., used: _Optional[float] = ..., forget: bool = ..., reason: _Optional[str] = ..., operator: _Optional[str] = ...) -> None: ...

class AdjustResponse(_message.Message):
    __slots__ = ("intervention",)
    INTERVENTION_FIELD_NUMBER: _ClassVar[int]
    intervention: Intervention
    def __init__(self, intervention: _Optional[_Union[Intervention, _Mapping]] = ...) -> None: ...

class Intervention(_message.Message):
    __slots__ = ("action", "target", "identity", "scope", "budget_id", "budget", "holder", "operator", "reason", "acted_at", "until", "used", "used_before", "version", "from_peer")
    ACTION_FIELD_NUMBER: _ClassVar[int]
    TARGET_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    BUDGET_ID_FIELD_NUMBER: _ClassVar[int]
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    HOLDER_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    ACTED_AT_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    USED_FIELD_NUMBER: _ClassVar[int]
    USED_BEFORE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    FROM_PEER_FIELD_NUMBER: _ClassVar[int]
    action: Action
    target: str
    identity: str
    scope: str
    budget_id: str
    budget: str
    holder: str
    operator: str
    reason: str
    acted_at: _timestamp_pb2.Timestamp
    until: _timestamp_pb2.Timestamp
    used: float
    used_before: float
    version: int
    from_peer: bool
    def __init__(self, action: _Optional[_Union[Action, str]] = ..., target: _Optional[str] = ..., identity: _Optional[str] = ..., scope: _Optional[str] = ..., budget_id: _Optional[str] = ..., budget: _Optional[str] = ..., holder: _Optional[str] = ..., operator: _Optional[str] = ..., reason: _Optional[str] = ..., acted_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., until: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., used: _Optional[float] = ..., used_before: _Optional[float] = ..., version: _Optional[int] = ..., from_peer: bool = ...) -> None: ...

class Obstacle(_message.Message):
    __slots__ = ("cause", "pool_id", "name")
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    cause: WaitCause
    pool_id: str
    name: str
    def __init__(self, cause: _Optional[_Union[WaitCause, str]] = ..., pool_id: _Optional[str] = ..., name: _Optional[str] = ...) -> None: ...

class WaitEnded(_message.Message):
    __slots__ = ("identity", "scope", "urgency", "approved", "parts")
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    URGENCY_FIELD_NUMBER: _ClassVar[int]
    APPROVED_FIELD_NUMBER: _ClassVar[int]
    PARTS_FIELD_NUMBER: _ClassVar[int]
    identity: str
    scope: str
    urgency: _types_pb2.Urgency
    approved: bool
    parts: _containers.RepeatedCompositeFieldContainer[WaitPart]
    def __init__(self, identity: _Optional[str] = ..., scope: _Optional[str] = ..., urgency: _Optional[_Union[_types_pb2.Urgency, str]] = ..., approved: bool = ..., parts: _Optional[_Iterable[_Union[WaitPart, _Mapping]]] = ...) -> None: ...

class WaitPart(_message.Message):
    __slots__ = ("obstacle", "waited")
    OBSTACLE_FIELD_NUMBER: _ClassVar[int]
    WAITED_FIELD_NUMBER: _ClassVar[int]
    obstacle: Obstacle
    waited: _duration_pb2.Duration
    def __init__(self, obstacle: _Optional[_Union[Obstacle, _Mapping]] = ..., waited: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class ListQueueRequest(_message.Message):
    __slots__ = ("pool_id", "identity", "top")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    TOP_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    identity: str
    top: int
    def __init__(self, pool_id: _Optional[str] = ..., identity: _Optional[str] = ..., top: _Optional[int] = ...) -> None: ...

class ListQueueResponse(_message.Message):
    __slots__ = ("waiters", "total", "now", "may_intervene")
    WAITERS_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    NOW_FIELD_NUMBER: _ClassVar[int]
    MAY_INTERVENE_FIELD_NUMBER: _ClassVar[int]
    waiters: _containers.RepeatedCompositeFieldContainer[Waiter]
    total: int
    now: _timestamp_pb2.Timestamp
    may_intervene: bool
    def __init__(self, waiters: _Optional[_Iterable[_Union[Waiter, _Mapping]]] = ..., total: _Optional[int] = ..., now: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., may_intervene: bool = ...) -> None: ...

class Waiter(_message.Message):
    __slots__ = ("identity", "scope", "urgency", "costs", "since", "obstacle", "waits_for", "expected_at", "connected", "silent")
    class CostsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    URGENCY_FIELD_NUMBER: _ClassVar[int]
    COSTS_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    OBSTACLE_FIELD_NUMBER: _ClassVar[int]
    WAITS_FOR_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_AT_FIELD_NUMBER: _ClassVar[int]
    CONNECTED_FIELD_NUMBER: _ClassVar[int]
    SILENT_FIELD_NUMBER: _ClassVar[int]
    identity: str
    scope: str
    urgency: _types_pb2.Urgency
    costs: _containers.ScalarMap[str, float]
    since: _timestamp_pb2.Timestamp
    obstacle: Obstacle
    waits_for: str
    expected_at: _timestamp_pb2.Timestamp
    connected: bool
    silent: bool
    def __init__(self, identity: _Optional[str] = ..., scope: _Optional[str] = ..., urgency: _Optional[_Union[_types_pb2.Urgency, str]] = ..., costs: _Optional[_Mapping[str, float]] = ..., since: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., obstacle: _Optional[_Union[Obstacle, _Mapping]] = ..., waits_for: _Optional[str] = ..., expected_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., connected: bool = ..., silent: bool = ...) -> None: ...

class Backlog(_message.Message):
    __slots__ = ("calls", "clears_at")
    CALLS_FIELD_NUMBER: _ClassVar[int]
    CLEARS_AT_FIELD_NUMBER: _ClassVar[int]
    calls: int
    clears_at: _timestamp_pb2.Timestamp
    def __init__(self, calls: _Optional[int] = ..., clears_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class PoolHour(_message.Message):
    __slots__ = ("start", "peak", "resets", "refusals", "waits")
    START_FIELD_NUMBER: _ClassVar[int]
    PEAK_FIELD_NUMBER: _ClassVar[int]
    RESETS_FIELD_NUMBER: _ClassVar[int]
    REFUSALS_FIELD_NUMBER: _ClassVar[int]
    WAITS_FIELD_NUMBER: _ClassVar[int]
    start: _timestamp_pb2.Timestamp
    peak: float
    resets: int
    refusals: int
    waits: int
    def __init__(self, start: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., peak: _Optional[float] = ..., resets: _Optional[int] = ..., refusals: _Optional[int] = ..., waits: _Optional[int] = ...) -> None: ...

class ProviderTrouble(_message.Message):
    __slots__ = ("provider_id", "out_of_money", "degraded", "failed_polls", "poll_error")
    PROVIDER_ID_FIELD_NUMBER: _ClassVar[int]
    OUT_OF_MONEY_FIELD_NUMBER: _ClassVar[int]
    DEGRADED_FIELD_NUMBER: _ClassVar[int]
    FAILED_POLLS_FIELD_NUMBER: _ClassVar[int]
    POLL_ERROR_FIELD_NUMBER: _ClassVar[int]
    provider_id: str
    out_of_money: bool
    degraded: bool
    failed_polls: int
    poll_error: str
    def __init__(self, provider_id: _Optional[str] = ..., out_of_money: bool = ..., degraded: bool = ..., failed_polls: _Optional[int] = ..., poll_error: _Optional[str] = ...) -> None: ...

class ExplainWaitsRequest(_message.Message):
    __slots__ = ("identity", "since", "until")
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    identity: str
    since: _timestamp_pb2.Timestamp
    until: _timestamp_pb2.Timestamp
    def __init__(self, identity: _Optional[str] = ..., since: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., until: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class ExplainWaitsResponse(_message.Message):
    __slots__ = ("pools", "waits", "denied")
    POOLS_FIELD_NUMBER: _ClassVar[int]
    WAITS_FIELD_NUMBER: _ClassVar[int]
    DENIED_FIELD_NUMBER: _ClassVar[int]
    pools: _containers.RepeatedCompositeFieldContainer[PoolCalls]
    waits: _containers.RepeatedCompositeFieldContainer[WaitTotal]
    denied: int
    def __init__(self, pools: _Optional[_Iterable[_Union[PoolCalls, _Mapping]]] = ..., waits: _Optional[_Iterable[_Union[WaitTotal, _Mapping]]] = ..., denied: _Optional[int] = ...) -> None: ...

class PoolCalls(_message.Message):
    __slots__ = ("pool_id", "calls", "amount", "unit")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    CALLS_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    calls: int
    amount: float
    unit: str
    def __init__(self, pool_id: _Optional[str] = ..., calls: _Optional[int] = ..., amount: _Optional[float] = ..., unit: _Optional[str] = ...) -> None: ...

class WaitTotal(_message.Message):
    __slots__ = ("obstacle", "waits_for", "waited", "calls", "unserved", "others", "advice", "queued")
    OBSTACLE_FIELD_NUMBER: _ClassVar[int]
    WAITS_FOR_FIELD_NUMBER: _ClassVar[int]
    WAITED_FIELD_NUMBER: _ClassVar[int]
    CALLS_FIELD_NUMBER: _ClassVar[int]
    UNSERVED_FIELD_NUMBER: _ClassVar[int]
    OTHERS_FIELD_NUMBER: _ClassVar[int]
    ADVICE_FIELD_NUMBER: _ClassVar[int]
    QUEUED_FIELD_NUMBER: _ClassVar[int]
    obstacle: Obstacle
    waits_for: str
    waited: _duration_pb2.Duration
    calls: int
    unserved: int
    others: _containers.RepeatedCompositeFieldContainer[Share]
    advice: str
    queued: int
    def __init__(self, obstacle: _Optional[_Union[Obstacle, _Mapping]] = ..., waits_for: _Optional[str] = ..., waited: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., calls: _Optional[int] = ..., unserved: _Optional[int] = ..., others: _Optional[_Iterable[_Union[Share, _Mapping]]] = ..., advice: _Optional[str] = ..., queued: _Optional[int] = ...) -> None: ...

class Share(_message.Message):
    __slots__ = ("identity", "share")
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SHARE_FIELD_NUMBER: _ClassVar[int]
    identity: str
    share: float
    def __init__(self, identity: _Optional[str] = ..., share: _Optional[float] = ...) -> None: ...
