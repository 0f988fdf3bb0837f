from forepace.v1 import call_pb2 as _call_pb2
from forepace.v1 import fleet_pb2 as _fleet_pb2
from forepace.v1 import forecast_pb2 as _forecast_pb2
from forepace.v1 import money_pb2 as _money_pb2
from forepace.v1 import operator_pb2 as _operator_pb2
from forepace.v1 import provider_pb2 as _provider_pb2
from forepace.v1 import types_pb2 as _types_pb2
from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Event(_message.Message):
    __slots__ = ("sequence", "time", "intent_decided", "usage_observed", "lease_cancelled", "lease_renewed", "lease_expired", "reset_observed", "forecast_computed", "policy_updated", "constraint_observed", "provider_poll_observed", "provider_error", "intent_queued", "reading_observed", "provider_recovered", "fleet_joined", "fleet_observed", "slice_granted", "slice_returned", "reply_observed", "clock_observed", "operator_intervened", "wait_ended")
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    INTENT_DECIDED_FIELD_NUMBER: _ClassVar[int]
    USAGE_OBSERVED_FIELD_NUMBER: _ClassVar[int]
    LEASE_CANCELLED_FIELD_NUMBER: _ClassVar[int]
    LEASE_RENEWED_FIELD_NUMBER: _ClassVar[int]
    LEASE_EXPIRED_FIELD_NUMBER: _ClassVar[int]
    RESET_OBSERVED_FIELD_NUMBER: _ClassVar[int]
    FORECAST_COMPUTED_FIELD_NUMBER: _ClassVar[int]
    POLICY_UPDATED_FIELD_NUMBER: _ClassVar[int]
    CONSTRAINT_OBSERVED_FIELD_NUMBER: _ClassVar[int]
    PROVIDER_POLL_OBSERVED_FIELD_NUMBER: _ClassVar[int]
    PROVIDER_ERROR_FIELD_NUMBER: _ClassVar[int]
    INTENT_QUEUED_FIELD_NUMBER: _ClassVar[int]
    READING_OBSERVED_FIELD_NUMBER: _ClassVar[int]
    PROVIDER_RECOVERED_FIELD_NUMBER: _ClassVar[int]
    FLEET_JOINED_FIELD_NUMBER: _ClassVar[int]
    FLEET_OBSERVED_FIELD_NUMBER: _ClassVar[int]
    SLICE_GRANTED_FIELD_NUMBER: _ClassVar[int]
    SLICE_RETURNED_FIELD_NUMBER: _ClassVar[int]
    REPLY_OBSERVED_FIELD_NUMBER: _ClassVar[int]
    CLOCK_OBSERVED_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_INTERVENED_FIELD_NUMBER: _ClassVar[int]
    WAIT_ENDED_FIELD_NUMBER: _ClassVar[int]
    sequence: int
    time: _timestamp_pb2.Timestamp
    intent_decided: IntentDecided
    usage_observed: UsageObserved
    lease_cancelled: LeaseCancelled
    lease_renewed: LeaseRenewed
    lease_expired: LeaseExpired
    reset_observed: ResetObserved
    forecast_computed: _forecast_pb2.ForecastComputed
    policy_updated: PolicyUpdated
    constraint_observed: _provider_pb2.ConstraintObserved
    provider_poll_observed: _provider_pb2.ProviderPollObserved
    provider_error: _provider_pb2.ProviderError
    intent_queued: IntentQueued
    reading_observed: _provider_pb2.ReadingObserved
    provider_recovered: _provider_pb2.ProviderRecovered
    fleet_joined: _fleet_pb2.FleetJoined
    fleet_observed: _fleet_pb2.FleetObserved
    slice_granted: _fleet_pb2.SliceGranted
    slice_returned: _fleet_pb2.SliceReturned
    reply_observed: _provider_pb2.ReplyObserved
    clock_observed: ClockObserved
    operator_intervened: _operator_pb2.Intervention
    wait_ended: _operator_pb2.WaitEnded
    def __init__(self, sequence: _Optional[int] = ..., time: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., intent_decided: _Optional[_Union[IntentDecided, _Mapping]] = ..., usage_observed: _Optional[_Union[UsageObserved, _Mapping]] = ..., lease_cancelled: _Optional[_Union[LeaseCancelled, _Mapping]] = ..., lease_renewed: _Optional[_Union[LeaseRenewed, _Mapping]] = ..., lease_expired: _Optional[_Union[LeaseExpired, _Mapping]] = ..., reset_observed: _Optional[_Union[ResetObserved, _Mapping]] = ..., forecast_computed: _Optional[_Union[_forecast_pb2.ForecastComputed, _Mapping]] = ..., policy_updated: _Optional[_Union[PolicyUpdated, _Mapping]] = ..., constraint_observed: _Optional[_Union[_provider_pb2.ConstraintObserved, _Mapping]] = ..., provider_poll_observed: _Optional[_Union[_provider_pb2.ProviderPollObserved, _Mapping]] = ..., provider_error: _Optional[_Union[_provider_pb2.ProviderError, _Mapping]] = ..., intent_queued: _Optional[_Union[IntentQueued, _Mapping]] = ..., reading_observed: _Optional[_Union[_provider_pb2.ReadingObserved, _Mapping]] = ..., provider_recovered: _Optional[_Union[_provider_pb2.ProviderRecovered, _Mapping]] = ..., fleet_joined: _Optional[_Union[_fleet_pb2.FleetJoined, _Mapping]] = ..., fleet_observed: _Optional[_Union[_fleet_pb2.FleetObserved, _Mapping]] = ..., slice_granted: _Optional[_Union[_fleet_pb2.SliceGranted, _Mapping]] = ..., slice_returned: _Optional[_Union[_fleet_pb2.SliceReturned, _Mapping]] = ..., reply_observed: _Optional[_Union[_provider_pb2.ReplyObserved, _Mapping]] = ..., clock_observed: _Optional[_Union[ClockObserved, _Mapping]] = ..., operator_intervened: _Optional[_Union[_operator_pb2.Intervention, _Mapping]] = ..., wait_ended: _Optional[_Union[_operator_pb2.WaitEnded, _Mapping]] = ...) -> None: ...

class Cost(_message.Message):
    __slots__ = ("pool_id", "amount", "asked_as")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    ASKED_AS_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    amount: float
    asked_as: str
    def __init__(self, pool_id: _Optional[str] = ..., amount: _Optional[float] = ..., asked_as: _Optional[str] = ...) -> None: ...

class IntentDecided(_message.Message):
    __slots__ = ("identity", "scope", "urgency", "costs", "request_id", "labels", "verdict", "reason", "rule", "wait", "lease_id", "lease_ttl", "counted", "queued_for", "shadow", "rule_failures", "over_budget", "call", "worst_case")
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
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    VERDICT_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    WAIT_FIELD_NUMBER: _ClassVar[int]
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    LEASE_TTL_FIELD_NUMBER: _ClassVar[int]
    COUNTED_FIELD_NUMBER: _ClassVar[int]
    QUEUED_FOR_FIELD_NUMBER: _ClassVar[int]
    SHADOW_FIELD_NUMBER: _ClassVar[int]
    RULE_FAILURES_FIELD_NUMBER: _ClassVar[int]
    OVER_BUDGET_FIELD_NUMBER: _ClassVar[int]
    CALL_FIELD_NUMBER: _ClassVar[int]
    WORST_CASE_FIELD_NUMBER: _ClassVar[int]
    identity: str
    scope: str
    urgency: _types_pb2.Urgency
    costs: _containers.RepeatedCompositeFieldContainer[Cost]
    request_id: str
    labels: _containers.ScalarMap[str, str]
    verdict: _types_pb2.Verdict
    reason: str
    rule: str
    wait: _duration_pb2.Duration
    lease_id: str
    lease_ttl: _duration_pb2.Duration
    counted: bool
    queued_for: _duration_pb2.Duration
    shadow: Shadow
    rule_failures: _containers.RepeatedCompositeFieldContainer[RuleFailure]
    over_budget: bool
    call: _call_pb2.CallEstimate
    worst_case: _money_pb2.Bill
    def __init__(self, identity: _Optional[str] = ..., scope: _Optional[str] = ..., urgency: _Optional[_Union[_types_pb2.Urgency, str]] = ..., costs: _Optional[_Iterable[_Union[Cost, _Mapping]]] = ..., request_id: _Optional[str] = ..., labels: _Optional[_Mapping[str, str]] = ..., verdict: _Optional[_Union[_types_pb2.Verdict, str]] = ..., reason: _Optional[str] = ..., rule: _Optional[str] = ..., wait: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., lease_id: _Optional[str] = ..., lease_ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., counted: bool = ..., queued_for: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., shadow: _Optional[_Union[Shadow, _Mapping]] = ..., rule_failures: _Optional[_Iterable[_Union[RuleFailure, _Mapping]]] = ..., over_budget: bool = ..., call: _Optional[_Union[_call_pb2.CallEstimate, _Mapping]] = ..., worst_case: _Optional[_Union[_money_pb2.Bill, _Mapping]] = ...) -> None: ...

class Shadow(_message.Message):
    __slots__ = ("verdict", "rule")
    VERDICT_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    verdict: _types_pb2.Verdict
    rule: str
    def __init__(self, verdict: _Optional[_Union[_types_pb2.Verdict, str]] = ..., rule: _Optional[str] = ...) -> None: ...

class RuleFailure(_message.Message):
    __slots__ = ("rule", "error")
    RULE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    rule: str
    error: str
    def __init__(self, rule: _Optional[str] = ..., error: _Optional[str] = ...) -> None: ...

class IntentQueued(_message.Message):
    __slots__ = ("identity", "scope", "urgency", "costs", "reason", "rule", "wait", "counted", "over_budget")
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    URGENCY_FIELD_NUMBER: _ClassVar[int]
    COSTS_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    WAIT_FIELD_NUMBER: _ClassVar[int]
    COUNTED_FIELD_NUMBER: _ClassVar[int]
    OVER_BUDGET_FIELD_NUMBER: _ClassVar[int]
    identity: str
    scope: str
    urgency: _types_pb2.Urgency
    costs: _containers.RepeatedCompositeFieldContainer[Cost]
    reason: str
    rule: str
    wait: _duration_pb2.Duration
    counted: bool
    over_budget: bool
    def __init__(self, identity: _Optional[str] = ..., scope: _Optional[str] = ..., urgency: _Optional[_Union[_types_pb2.Urgency, str]] = ..., costs: _Optional[_Iterable[_Union[Cost, _Mapping]]] = ..., reason: _Optional[str] = ..., rule: _Optional[str] = ..., wait: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., counted: bool = ..., over_budget: bool = ...) -> None: ...

class UsageObserved(_message.Message):
    __slots__ = ("identity", "scope", "costs", "lease_id", "request_id", "estimate_stands", "since", "call", "usage", "bill")
    IDENTITY_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    COSTS_FIELD_NUMBER: _ClassVar[int]
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    ESTIMATE_STANDS_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    CALL_FIELD_NUMBER: _ClassVar[int]
    USAGE_FIELD_NUMBER: _ClassVar[int]
    BILL_FIELD_NUMBER: _ClassVar[int]
    identity: str
    scope: str
    costs: _containers.RepeatedCompositeFieldContainer[Cost]
    lease_id: str
    request_id: str
    estimate_stands: bool
    since: _timestamp_pb2.Timestamp
    call: _call_pb2.CallEstimate
    usage: _call_pb2.CallUsage
    bill: _money_pb2.Bill
    def __init__(self, identity: _Optional[str] = ..., scope: _Optional[str] = ..., costs: _Optional[_Iterable[_Union[Cost, _Mapping]]] = ..., lease_id: _Optional[str] = ..., request_id: _Optional[str] = ..., estimate_stands: bool = ..., since: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., call: _Optional[_Union[_call_pb2.CallEstimate, _Mapping]] = ..., usage: _Optional[_Union[_call_pb2.CallUsage, _Mapping]] = ..., bill: _Optional[_Union[_money_pb2.Bill, _Mapping]] = ...) -> None: ...

class LeaseCancelled(_message.Message):
    __slots__ = ("lease_id",)
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    lease_id: str
    def __init__(self, lease_id: _Optional[str] = ...) -> None: ...

class LeaseRenewed(_message.Message):
    __slots__ = ("lease_id", "lease_ttl")
    LEASE_ID_FIELD_NUMBER: _ClassVar[int]
    LEASE_TTL_FIELD_NUMBER: _ClassVar[int]
    lease_id: str
    lease_ttl: _duration_pb2.Duration
    def __init__(self, lease_id: _Optional[str] = ..., lease_ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class LeaseExpired(_message.Message):
    __slots__ = ("lease_ids",)
    LEASE_IDS_FIELD_NUMBER: _ClassVar[int]
    lease_ids: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, lease_ids: _Optional[_Iterable[str]] = ...) -> None: ...

class ResetObserved(_message.Message):
    __slots__ = ("pool_id", "early")
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    EARLY_FIELD_NUMBER: _ClassVar[int]
    pool_id: str
    early: bool
    def __init__(self, pool_id: _Optional[str] = ..., early: bool = ...) -> None: ...

class PolicyUpdated(_message.Message):
    __slots__ = ("settings_json",)
    SETTINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    settings_json: str
    def __init__(self, settings_json: _Optional[str] = ...) -> None: ...

class ClockObserved(_message.Message):
    __slots__ = ("offset",)
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    offset: _duration_pb2.Duration
    def __init__(self, offset: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...
