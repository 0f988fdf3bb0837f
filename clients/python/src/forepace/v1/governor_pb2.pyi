from forepace.v1 import call_pb2 as _call_pb2
from forepace.v1 import events_pb2 as _events_pb2
from forepace.v1 import fleet_pb2 as _fleet_pb2
from forepace.v1 import forecast_pb2 as _forecast_pb2
from forepace.v1 import money_pb2 as _money_pb2
from forepace.v1 import operator_pb2 as _operator_pb2
from forepace.v1 import types_pb2 as _types_pb2
from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Subject(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SUBJECT_UNSPECIFIED: _ClassVar[Subject]
    SUBJECT_POOL: _ClassVar[Subject]
    SUBJECT_IDENTITY: _ClassVar[Subject]
    SUBJECT_SCOPE: _ClassVar[Subject]
    SUBJECT_MODEL: _ClassVar[Subject]
SUBJECT_UNSPECIFIED: Subject
SUBJECT_POOL: Subject
SUBJECT_IDENTITY: Subject
SUBJECT_SCOPE: Subject
SUBJECT_MODEL: Subject

class AskRequest(_message.Message):
    __slots__ = ("identity", "scope", "urgency", "costs", "max_wait", "request_id", "labels", "lease_ttl", "dry_run", "explain", "call")
    class CostsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class LabelsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    URGENCY_FIELD_NUMBER: _ClassVar[int]
    COSTS_FIELD_NUMBER: _ClassVar[int]
    MAX_WAIT_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    LEASE_TTL_FIELD_NUMBER: _ClassVar[int]
    DRY_RUN_FIELD_NUMBER: _ClassVar[int]
    EXPLAIN_FIELD_NUMBER: _ClassVar[int]
    CALL_FIELD_NUMBER: _ClassVar[int]
    identity: str
    scope: str
    urgency: _types_pb2.Urgency
    costs: _containers.ScalarMap[str, float]
    max_wait: _duration_pb2.Duration
    request_id: str
    labels: _containers.ScalarMap[str, str]
    lease_ttl: _duration_pb2.Duration
    dry_run: bool
    explain: bool
    call: _call_pb2.CallDescription
    def __init__(self, identity: _Optional[str] = ..., scope: _Optional[str] = ..., urgency: _Optional[_Union[_types_pb2.Urgency, str]] = ..., costs: _Optional[_Mapping[str, float]] = ..., max_wait: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., request_id: _Optional[str] = ..., labels: _Optional[_Mapping[str, str]] = ..., lease_ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., dry_run: bool = ..., explain: bool = ..., call: _Optional[_Union[_call_pb2.CallDescription, _Mapping]] = ...) -> None: ...

class AskResponse(_message.Message):
    __slots__ = ("verdict", "lease_id", "wait", "reason", "rule", "outlooks", "lease_ttl", "fallbacks", "shadow", "explanations", "holds")
    VERDICT_FIELD_NUMBER: _ClassVar[int]
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    WAIT_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    OUTLOOKS_FIELD_NUMBER: _ClassVar[int]
    LEASE_TTL_FIELD_NUMBER: _ClassVar[int]
    FALLBACKS_FIELD_NUMBER: _ClassVar[int]
    SHADOW_FIELD_NUMBER: _ClassVar[int]
    EXPLANATIONS_FIELD_NUMBER: _ClassVar[int]
    HOLDS_FIELD_NUMBER: _ClassVar[int]
    verdict: _types_pb2.Verdict
    lease_id: str
    wait: _duration_pb2.Duration
    reason: str
    rule: str
    outlooks: _containers.RepeatedCompositeFieldContainer[Outlook]
    lease_ttl: _duration_pb2.Duration
    fallbacks: _containers.RepeatedScalarFieldContainer[str]
    shadow: _events_pb2.Shadow
    explanations: _containers.RepeatedCompositeFieldContainer[Explanation]
    holds: _containers.RepeatedCompositeFieldContainer[Hold]
    def __init__(self, verdict: _Optional[_Union[_types_pb2.Verdict, str]] = ..., lease_id: _Optional[str] = ..., wait: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., reason: _Optional[str] = ..., rule: _Optional[str] = ..., outlooks: _Optional[_Iterable[_Union[Outlook, _Mapping]]] = ..., lease_ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., fallbacks: _Optional[_Iterable[str]] = ..., shadow: _Optional[_Union[_events_pb2.Shadow, _Mapping]] = ..., explanations: _Optional[_Iterable[_Union[Explanation, _Mapping]]] = ..., holds: _Optional[_Iterable[_Union[Hold, _Mapping]]] = ...) -> None: ...

class Hold(_message.Message):
    __slots__ = ("pool_id", "total", "reserve", "urgent", "peers", "newcomers")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    RESERVE_FIELD_NUMBER: _ClassVar[int]
    URGENT_FIELD_NUMBER: _ClassVar[int]
    PEERS_FIELD_NUMBER: _ClassVar[int]
    NEWCOMERS_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    total: float
    reserve: float
    urgent: float
    peers: float
    newcomers: float
    def __init__(self, pool_id: _Optional[str] = ..., total: _Optional[float] = ..., reserve: _Optional[float] = ..., urgent: _Optional[float] = ..., peers: _Optional[float] = ..., newcomers: _Optional[float] = ...) -> None: ...

class Outlook(_message.Message):
    __slots__ = ("pool_id", "limit", "remaining", "reset_at", "state", "risk", "tte")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    REMAINING_FIELD_NUMBER: _ClassVar[int]
    RESET_AT_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    RISK_FIELD_NUMBER: _ClassVar[int]
    TTE_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    limit: float
    remaining: float
    reset_at: _timestamp_pb2.Timestamp
    state: _forecast_pb2.State
    risk: float
    tte: _forecast_pb2.TimeToExhaustion
    def __init__(self, pool_id: _Optional[str] = ..., limit: _Optional[float] = ..., remaining: _Optional[float] = ..., reset_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., state: _Optional[_Union[_forecast_pb2.State, str]] = ..., risk: _Optional[float] = ..., tte: _Optional[_Union[_forecast_pb2.TimeToExhaustion, _Mapping]] = ...) -> None: ...

class Explanation(_message.Message):
    __slots__ = ("pool_id", "rule", "when", "matched", "error", "shadow", "values")
    class ValuesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    WHEN_FIELD_NUMBER: _ClassVar[int]
    MATCHED_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    SHADOW_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    rule: str
    when: str
    matched: bool
    error: str
    shadow: bool
    values: _containers.ScalarMap[str, str]
    def __init__(self, pool_id: _Optional[str] = ..., rule: _Optional[str] = ..., when: _Optional[str] = ..., matched: bool = ..., error: _Optional[str] = ..., shadow: bool = ..., values: _Optional[_Mapping[str, str]] = ...) -> None: ...

class ReportRequest(_message.Message):
    __slots__ = ("lease_id", "provider", "identity", "scope", "costs", "status", "headers", "error_type", "error_code", "error_message", "request_id", "model", "usage", "call", "in_progress", "error_details", "session")
    class CostsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class HeadersEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    PROVIDER_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    COSTS_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    HEADERS_FIELD_NUMBER: _ClassVar[int]
    ERROR_TYPE_FIELD_NUMBER: _ClassVar[int]
    ERROR_CODE_FIELD_NUMBER: _ClassVar[int]
    ERROR_MESSAGE_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    USAGE_FIELD_NUMBER: _ClassVar[int]
    CALL_FIELD_NUMBER: _ClassVar[int]
    IN_PROGRESS_FIELD_NUMBER: _ClassVar[int]
    ERROR_DETAILS_FIELD_NUMBER: _ClassVar[int]
    SESSION_FIELD_NUMBER: _ClassVar[int]
    lease_id: str
    provider: str
    identity: str
    scope: str
    costs: _containers.ScalarMap[str, float]
    status: int
    headers: _containers.ScalarMap[str, str]
    error_type: str
    error_code: str
    error_message: str
    request_id: str
    model: str
    usage: _call_pb2.CallUsage
    call: _call_pb2.CallDescription
    in_progress: bool
    error_details: str
    session: str
    def __init__(self, lease_id: _Optional[str] = ..., provider: _Optional[str] = ..., identity: _Optional[str] = ..., scope: _Optional[str] = ..., costs: _Optional[_Mapping[str, float]] = ..., status: _Optional[int] = ..., headers: _Optional[_Mapping[str, str]] = ..., error_type: _Optional[str] = ..., error_code: _Optional[str] = ..., error_message: _Optional[str] = ..., request_id: _Optional[str] = ..., model: _Optional[str] = ..., usage: _Optional[_Union[_call_pb2.CallUsage, _Mapping]] = ..., call: _Optional[_Union[_call_pb2.CallDescription, _Mapping]] = ..., in_progress: bool = ..., error_details: _Optional[str] = ..., session: _Optional[str] = ...) -> None: ...

class ReportResponse(_message.Message):
    __slots__ = ("applied",)
    APPLIED_FIELD_NUMBER: _ClassVar[int]
    applied: bool
    def __init__(self, applied: bool = ...) -> None: ...

class CancelRequest(_message.Message):
    __slots__ = ("lease_id",)
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    lease_id: str
    def __init__(self, lease_id: _Optional[str] = ...) -> None: ...

class CancelResponse(_message.Message):
    __slots__ = ("applied",)
    APPLIED_FIELD_NUMBER: _ClassVar[int]
    applied: bool
    def __init__(self, applied: bool = ...) -> None: ...

class RenewRequest(_message.Message):
    __slots__ = ("lease_id", "lease_ttl")
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    LEASE_TTL_FIELD_NUMBER: _ClassVar[int]
    lease_id: str
    lease_ttl: _duration_pb2.Duration
    def __init__(self, lease_id: _Optional[str] = ..., lease_ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class RenewResponse(_message.Message):
    __slots__ = ("applied", "lease_ttl")
    APPLIED_FIELD_NUMBER: _ClassVar[int]
    LEASE_TTL_FIELD_NUMBER: _ClassVar[int]
    applied: bool
    lease_ttl: _duration_pb2.Duration
    def __init__(self, applied: bool = ..., lease_ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class ExchangeRequest(_message.Message):
    __slots__ = ("id", "ask", "report", "cancel", "renew")
    ID_FIELD_NUMBER: _ClassVar[int]
    ASK_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    CANCEL_FIELD_NUMBER: _ClassVar[int]
    RENEW_FIELD_NUMBER: _ClassVar[int]
    id: int
    ask: AskRequest
    report: ReportRequest
    cancel: CancelRequest
    renew: RenewRequest
    def __init__(self, id: _Optional[int] = ..., ask: _Optional[_Union[AskRequest, _Mapping]] = ..., report: _Optional[_Union[ReportRequest, _Mapping]] = ..., cancel: _Optional[_Union[CancelRequest, _Mapping]] = ..., renew: _Optional[_Union[RenewRequest, _Mapping]] = ...) -> None: ...

class ExchangeResponse(_message.Message):
    __slots__ = ("id", "ask", "report", "cancel", "renew", "error")
    ID_FIELD_NUMBER: _ClassVar[int]
    ASK_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    CANCEL_FIELD_NUMBER: _ClassVar[int]
    RENEW_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    id: int
    ask: AskResponse
    report: ReportResponse
    cancel: CancelResponse
    renew: RenewResponse
    error: ExchangeError
    def __init__(self, id: _Optional[int] = ..., ask: _Optional[_Union[AskResponse, _Mapping]] = ..., report: _Optional[_Union[ReportResponse, _Mapping]] = ..., cancel: _Optional[_Union[CancelResponse, _Mapping]] = ..., renew: _Optional[_Union[RenewResponse, _Mapping]] = ..., error: _Optional[_Union[ExchangeError, _Mapping]] = ...) -> None: ...

class ExchangeError(_message.Message):
    __slots__ = ("code", "message")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    code: int
    message: str
    def __init__(self, code: _Optional[int] = ..., message: _Optional[str] = ...) -> None: ...

class GetPoolRequest(_message.Message):
    __slots__ = ("pool_id",)
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    def __init__(self, pool_id: _Optional[str] = ...) -> None: ...

class GetPoolResponse(_message.Message):
    __slots__ = ("pool",)
    POOL_FIELD_NUMBER: _ClassVar[int]
    pool: Pool
    def __init__(self, pool: _Optional[_Union[Pool, _Mapping]] = ...) -> None: ...

class ListPoolsRequest(_message.Message):
    __slots__ = ("pool_id", "curves", "budgets", "history")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    CURVES_FIELD_NUMBER: _ClassVar[int]
    BUDGETS_FIELD_NUMBER: _ClassVar[int]
    HISTORY_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    curves: bool
    budgets: bool
    history: bool
    def __init__(self, pool_id: _Optional[str] = ..., curves: bool = ..., budgets: bool = ..., history: bool = ...) -> None: ...

class ListPoolsResponse(_message.Message):
    __slots__ = ("pools", "now", "sequence", "fleet", "budgets", "pauses", "troubles", "spend")
    POOLS_FIELD_NUMBER: _ClassVar[int]
    NOW_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    FLEET_FIELD_NUMBER: _ClassVar[int]
    BUDGETS_FIELD_NUMBER: _ClassVar[int]
    PAUSES_FIELD_NUMBER: _ClassVar[int]
    TROUBLES_FIELD_NUMBER: _ClassVar[int]
    SPEND_FIELD_NUMBER: _ClassVar[int]
    pools: _containers.RepeatedCompositeFieldContainer[Pool]
    now: _timestamp_pb2.Timestamp
    sequence: int
    fleet: _fleet_pb2.Fleet
    budgets: _containers.RepeatedCompositeFieldContainer[Budget]
    pauses: _containers.RepeatedCompositeFieldContainer[_operator_pb2.Intervention]
    troubles: _containers.RepeatedCompositeFieldContainer[_operator_pb2.ProviderTrouble]
    spend: _money_pb2.Spend
    def __init__(self, pools: _Optional[_Iterable[_Union[Pool, _Mapping]]] = ..., now: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., sequence: _Optional[int] = ..., fleet: _Optional[_Union[_fleet_pb2.Fleet, _Mapping]] = ..., budgets: _Optional[_Iterable[_Union[Budget, _Mapping]]] = ..., pauses: _Optional[_Iterable[_Union[_operator_pb2.Intervention, _Mapping]]] = ..., troubles: _Optional[_Iterable[_Union[_operator_pb2.ProviderTrouble, _Mapping]]] = ..., spend: _Optional[_Union[_money_pb2.Spend, _Mapping]] = ...) -> None: ...

class Budget(_message.Message):
    __slots__ = ("name", "subject", "limit", "holders", "id", "unit", "is_money")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    HOLDERS_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    IS_MONEY_FIELD_NUMBER: _ClassVar[int]
    name: str
    subject: Subject
    limit: float
    holders: _containers.RepeatedCompositeFieldContainer[BudgetHolder]
    id: str
    unit: str
    is_money: bool
    def __init__(self, name: _Optional[str] = ..., subject: _Optional[_Union[Subject, str]] = ..., limit: _Optional[float] = ..., holders: _Optional[_Iterable[_Union[BudgetHolder, _Mapping]]] = ..., id: _Optional[str] = ..., unit: _Optional[str] = ..., is_money: bool = ...) -> None: ...

class BudgetHolder(_message.Message):
    __slots__ = ("name", "remaining", "reset_at", "spent", "reserved", "overshoot", "forecast", "forecast_text")
    NAME_FIELD_NUMBER: _ClassVar[int]
    REMAINING_FIELD_NUMBER: _ClassVar[int]
    RESET_AT_FIELD_NUMBER: _ClassVar[int]
    SPENT_FIELD_NUMBER: _ClassVar[int]
    RESERVED_FIELD_NUMBER: _ClassVar[int]
    OVERSHOOT_FIELD_NUMBER: _ClassVar[int]
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    FORECAST_TEXT_FIELD_NUMBER: _ClassVar[int]
    name: str
    remaining: float
    reset_at: _timestamp_pb2.Timestamp
    spent: float
    reserved: float
    overshoot: float
    forecast: _forecast_pb2.ForecastComputed
    forecast_text: str
    def __init__(self, name: _Optional[str] = ..., remaining: _Optional[float] = ..., reset_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., spent: _Optional[float] = ..., reserved: _Optional[float] = ..., overshoot: _Optional[float] = ..., forecast: _Optional[_Union[_forecast_pb2.ForecastComputed, _Mapping]] = ..., forecast_text: _Optional[str] = ...) -> None: ...

class Pool(_message.Message):
    __slots__ = ("id", "limit", "remaining", "reset_at", "kind", "window", "unit", "leased", "waiters", "forecast", "calibration", "observed_at", "notice", "curve", "slices", "backlog", "history")
    ID_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    REMAINING_FIELD_NUMBER: _ClassVar[int]
    RESET_AT_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    WINDOW_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    LEASED_FIELD_NUMBER: _ClassVar[int]
    WAITERS_FIELD_NUMBER: _ClassVar[int]
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    CALIBRATION_FIELD_NUMBER: _ClassVar[int]
    OBSERVED_AT_FIELD_NUMBER: _ClassVar[int]
    NOTICE_FIELD_NUMBER: _ClassVar[int]
    CURVE_FIELD_NUMBER: _ClassVar[int]
    SLICES_FIELD_NUMBER: _ClassVar[int]
    BACKLOG_FIELD_NUMBER: _ClassVar[int]
    HISTORY_FIELD_NUMBER: _ClassVar[int]
    id: str
    limit: float
    remaining: float
    reset_at: _timestamp_pb2.Timestamp
    kind: _types_pb2.WindowKind
    window: _duration_pb2.Duration
    unit: str
    leased: float
    waiters: int
    forecast: _forecast_pb2.ForecastComputed
    calibration: Calibration
    observed_at: _timestamp_pb2.Timestamp
    notice: str
    curve: _containers.RepeatedCompositeFieldContainer[CurvePoint]
    slices: _fleet_pb2.PoolSlices
    backlog: _operator_pb2.Backlog
    history: _containers.RepeatedCompositeFieldContainer[_operator_pb2.PoolHour]
    def __init__(self, id: _Optional[str] = ..., limit: _Optional[float] = ..., remaining: _Optional[float] = ..., reset_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., kind: _Optional[_Union[_types_pb2.WindowKind, str]] = ..., window: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., unit: _Optional[str] = ..., leased: _Optional[float] = ..., waiters: _Optional[int] = ..., forecast: _Optional[_Union[_forecast_pb2.ForecastComputed, _Mapping]] = ..., calibration: _Optional[_Union[Calibration, _Mapping]] = ..., observed_at: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., notice: _Optional[str] = ..., curve: _Optional[_Iterable[_Union[CurvePoint, _Mapping]]] = ..., slices: _Optional[_Union[_fleet_pb2.PoolSlices, _Mapping]] = ..., backlog: _Optional[_Union[_operator_pb2.Backlog, _Mapping]] = ..., history: _Optional[_Iterable[_Union[_operator_pb2.PoolHour, _Mapping]]] = ...) -> None: ...

class Calibration(_message.Message):
    __slots__ = ("scored", "covered")
    SCORED_FIELD_NUMBER: _ClassVar[int]
    COVERED_FIELD_NUMBER: _ClassVar[int]
    scored: int
    covered: int
    def __init__(self, scored: _Optional[int] = ..., covered: _Optional[int] = ...) -> None: ...

class CurvePoint(_message.Message):
    __slots__ = ("time", "used")
    TIME_FIELD_NUMBER: _ClassVar[int]
    USED_FIELD_NUMBER: _ClassVar[int]
    time: _timestamp_pb2.Timestamp
    used: float
    def __init__(self, time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., used: _Optional[float] = ...) -> None: ...

class ListForecastsRequest(_message.Message):
    __slots__ = ("pool_id", "identity", "scope", "subject", "top")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    TOP_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    identity: str
    scope: str
    subject: Subject
    top: int
    def __init__(self, pool_id: _Optional[str] = ..., identity: _Optional[str] = ..., scope: _Optional[str] = ..., subject: _Optional[_Union[Subject, str]] = ..., top: _Optional[int] = ...) -> None: ...

class ListForecastsResponse(_message.Message):
    __slots__ = ("forecasts",)
    FORECASTS_FIELD_NUMBER: _ClassVar[int]
    forecasts: _containers.RepeatedCompositeFieldContainer[_forecast_pb2.ForecastComputed]
    def __init__(self, forecasts: _Optional[_Iterable[_Union[_forecast_pb2.ForecastComputed, _Mapping]]] = ...) -> None: ...

class ListUsageRequest(_message.Message):
    __slots__ = ("pool_id", "subject", "since", "until", "top")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    TOP_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    subject: Subject
    since: _timestamp_pb2.Timestamp
    until: _timestamp_pb2.Timestamp
    top: int
    def __init__(self, pool_id: _Optional[str] = ..., subject: _Optional[_Union[Subject, str]] = ..., since: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., until: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., top: _Optional[int] = ...) -> None: ...

class ListUsageResponse(_message.Message):
    __slots__ = ("usage", "spend")
    USAGE_FIELD_NUMBER: _ClassVar[int]
    SPEND_FIELD_NUMBER: _ClassVar[int]
    usage: _containers.RepeatedCompositeFieldContainer[Usage]
    spend: _money_pb2.Spend
    def __init__(self, usage: _Optional[_Iterable[_Union[Usage, _Mapping]]] = ..., spend: _Optional[_Union[_money_pb2.Spend, _Mapping]] = ...) -> None: ...

class Usage(_message.Message):
    __slots__ = ("pool_id", "name", "amount", "unit")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    name: str
    amount: float
    unit: str
    def __init__(self, pool_id: _Optional[str] = ..., name: _Optional[str] = ..., amount: _Optional[float] = ..., unit: _Optional[str] = ...) -> None: ...

class WatchEventsRequest(_message.Message):
    __slots__ = ("after_sequence", "types", "pool_id", "identity", "scope", "verdicts", "stop_at_end", "since", "until")
    AFTER_SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    TYPES_FIELD_NUMBER: _ClassVar[int]
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    VERDICTS_FIELD_NUMBER: _ClassVar[int]
    STOP_AT_END_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    after_sequence: int
    types: _containers.RepeatedScalarFieldContainer[str]
    pool_id: str
    identity: str
    scope: str
    verdicts: _containers.RepeatedScalarFieldContainer[_types_pb2.Verdict]
    stop_at_end: bool
    since: _timestamp_pb2.Timestamp
    until: _timestamp_pb2.Timestamp
    def __init__(self, after_sequence: _Optional[int] = ..., types: _Optional[_Iterable[str]] = ..., pool_id: _Optional[str] = ..., identity: _Optional[str] = ..., scope: _Optional[str] = ..., verdicts: _Optional[_Iterable[_Union[_types_pb2.Verdict, str]]] = ..., stop_at_end: bool = ..., since: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., until: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...
