from forepace.v1 import types_pb2 as _types_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class State(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    STATE_UNSPECIFIED: _ClassVar[State]
    STATE_GREEN: _ClassVar[State]
    STATE_YELLOW: _ClassVar[State]
    STATE_RED: _ClassVar[State]

class Quality(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    QUALITY_UNSPECIFIED: _ClassVar[Quality]
    QUALITY_LEARNING: _ClassVar[Quality]
    QUALITY_FRESH: _ClassVar[Quality]
    QUALITY_STALE: _ClassVar[Quality]
    QUALITY_DEGRADED: _ClassVar[Quality]

class Confidence(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CONFIDENCE_UNSPECIFIED: _ClassVar[Confidence]
    CONFIDENCE_LOW: _ClassVar[Confidence]
    CONFIDENCE_MEDIUM: _ClassVar[Confidence]
    CONFIDENCE_HIGH: _ClassVar[Confidence]
STATE_UNSPECIFIED: State
STATE_GREEN: State
STATE_YELLOW: State
STATE_RED: State
QUALITY_UNSPECIFIED: Quality
QUALITY_LEARNING: Quality
QUALITY_FRESH: Quality
QUALITY_STALE: Quality
QUALITY_DEGRADED: Quality
CONFIDENCE_UNSPECIFIED: Confidence
CONFIDENCE_LOW: Confidence
CONFIDENCE_MEDIUM: Confidence
CONFIDENCE_HIGH: Confidence

class ForecastComputed(_message.Message):
    __slots__ = ("provider_id", "pool_id", "scope_id", "identity_id", "as_of_ts", "tte", "risk", "burn_rate", "model", "model_version", "state", "quality", "projection", "etas", "confidence", "share", "limit", "remaining", "demand", "outside_need", "top_identities", "budget_id")
    PROVIDER_ID_FIELD_NUMBER: _ClassVar[int]
    POOL_ID_FIELD_NUMBER: _ClassVar[int]
    SCOPE_ID_FIELD_NUMBER: _ClassVar[int]
    IDENTITY_ID_FIELD_NUMBER: _ClassVar[int]
    AS_OF_TS_FIELD_NUMBER: _ClassVar[int]
    TTE_FIELD_NUMBER: _ClassVar[int]
    RISK_FIELD_NUMBER: _ClassVar[int]
    BURN_RATE_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    MODEL_VERSION_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    QUALITY_FIELD_NUMBER: _ClassVar[int]
    PROJECTION_FIELD_NUMBER: _ClassVar[int]
    ETAS_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    SHARE_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    REMAINING_FIELD_NUMBER: _ClassVar[int]
    DEMAND_FIELD_NUMBER: _ClassVar[int]
    OUTSIDE_NEED_FIELD_NUMBER: _ClassVar[int]
    TOP_IDENTITIES_FIELD_NUMBER: _ClassVar[int]
    BUDGET_ID_FIELD_NUMBER: _ClassVar[int]
    provider_id: str
    pool_id: str
    scope_id: str
    identity_id: str
    as_of_ts: _timestamp_pb2.Timestamp
    tte: TimeToExhaustion
    risk: Risk
    burn_rate: BurnRate
    model: str
    model_version: str
    state: State
    quality: Quality
    projection: Projection
    etas: _containers.RepeatedCompositeFieldContainer[Eta]
    confidence: Confidence
    share: float
    limit: float
    remaining: float
    demand: _containers.RepeatedCompositeFieldContainer[Demand]
    outside_need: float
    top_identities: _containers.RepeatedScalarFieldContainer[str]
    budget_id: str
    def __init__(self, provider_id: _Optional[str] = ..., pool_id: _Optional[str] = ..., scope_id: _Optional[str] = ..., identity_id: _Optional[str] = ..., as_of_ts: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., tte: _Optional[_Union[TimeToExhaustion, _Mapping]] = ..., risk: _Optional[_Union[Risk, _Mapping]] = ..., burn_rate: _Optional[_Union[BurnRate, _Mapping]] = ..., model: _Optional[str] = ..., model_version: _Optional[str] = ..., state: _Optional[_Union[State, str]] = ..., quality: _Optional[_Union[Quality, str]] = ..., projection: _Optional[_Union[Projection, _Mapping]] = ..., etas: _Optional[_Iterable[_Union[Eta, _Mapping]]] = ..., confidence: _Optional[_Union[Confidence, str]] = ..., share: _Optional[float] = ..., limit: _Optional[float] = ..., remaining: _Optional[float] = ..., demand: _Optional[_Iterable[_Union[Demand, _Mapping]]] = ..., outside_need: _Optional[float] = ..., top_identities: _Optional[_Iterable[str]] = ..., budget_id: _Optional[str] = ...) -> None: ...

class TimeToExhaustion(_message.Message):
    __slots__ = ("p50_seconds", "p90_seconds", "p99_seconds")
    P50_SECONDS_FIELD_NUMBER: _ClassVar[int]
    P90_SECONDS_FIELD_NUMBER: _ClassVar[int]
    P99_SECONDS_FIELD_NUMBER: _ClassVar[int]
    p50_seconds: float
    p90_seconds: float
    p99_seconds: float
    def __init__(self, p50_seconds: _Optional[float] = ..., p90_seconds: _Optional[float] = ..., p99_seconds: _Optional[float] = ...) -> None: ...

class Risk(_message.Message):
    __slots__ = ("probability_exhaustion_before_reset", "safety_margin_seconds", "ttr_seconds")
    PROBABILITY_EXHAUSTION_BEFORE_RESET_FIELD_NUMBER: _ClassVar[int]
    SAFETY_MARGIN_SECONDS_FIELD_NUMBER: _ClassVar[int]
    TTR_SECONDS_FIELD_NUMBER: _ClassVar[int]
    probability_exhaustion_before_reset: float
    safety_margin_seconds: float
    ttr_seconds: float
    def __init__(self, probability_exhaustion_before_reset: _Optional[float] = ..., safety_margin_seconds: _Optional[float] = ..., ttr_seconds: _Optional[float] = ...) -> None: ...

class BurnRate(_message.Message):
    __slots__ = ("mean", "variance", "unit")
    MEAN_FIELD_NUMBER: _ClassVar[int]
    VARIANCE_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    mean: float
    variance: float
    unit: str
    def __init__(self, mean: _Optional[float] = ..., variance: _Optional[float] = ..., unit: _Optional[str] = ...) -> None: ...

class Projection(_message.Message):
    __slots__ = ("mean", "sigma", "lower", "upper", "fan")
    MEAN_FIELD_NUMBER: _ClassVar[int]
    SIGMA_FIELD_NUMBER: _ClassVar[int]
    LOWER_FIELD_NUMBER: _ClassVar[int]
    UPPER_FIELD_NUMBER: _ClassVar[int]
    FAN_FIELD_NUMBER: _ClassVar[int]
    mean: float
    sigma: float
    lower: float
    upper: float
    fan: _containers.RepeatedCompositeFieldContainer[Band]
    def __init__(self, mean: _Optional[float] = ..., sigma: _Optional[float] = ..., lower: _Optional[float] = ..., upper: _Optional[float] = ..., fan: _Optional[_Iterable[_Union[Band, _Mapping]]] = ...) -> None: ...

class Band(_message.Message):
    __slots__ = ("seconds", "lower", "median", "upper")
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    LOWER_FIELD_NUMBER: _ClassVar[int]
    MEDIAN_FIELD_NUMBER: _ClassVar[int]
    UPPER_FIELD_NUMBER: _ClassVar[int]
    seconds: float
    lower: float
    median: float
    upper: float
    def __init__(self, seconds: _Optional[float] = ..., lower: _Optional[float] = ..., median: _Optional[float] = ..., upper: _Optional[float] = ...) -> None: ...

class Eta(_message.Message):
    __slots__ = ("threshold", "p_never", "median_seconds", "lower_seconds", "upper_seconds")
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    P_NEVER_FIELD_NUMBER: _ClassVar[int]
    MEDIAN_SECONDS_FIELD_NUMBER: _ClassVar[int]
    LOWER_SECONDS_FIELD_NUMBER: _ClassVar[int]
    UPPER_SECONDS_FIELD_NUMBER: _ClassVar[int]
    threshold: float
    p_never: float
    median_seconds: float
    lower_seconds: float
    upper_seconds: float
    def __init__(self, threshold: _Optional[float] = ..., p_never: _Optional[float] = ..., median_seconds: _Optional[float] = ..., lower_seconds: _Optional[float] = ..., upper_seconds: _Optional[float] = ...) -> None: ...

class Demand(_message.Message):
    __slots__ = ("urgency", "need", "tte", "risk", "burn_rate", "state")
    URGENCY_FIELD_NUMBER: _ClassVar[int]
    NEED_FIELD_NUMBER: _ClassVar[int]
    TTE_FIELD_NUMBER: _ClassVar[int]
    RISK_FIELD_NUMBER: _ClassVar[int]
    BURN_RATE_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    urgency: _types_pb2.Urgency
    need: float
    tte: TimeToExhaustion
    risk: Risk
    burn_rate: BurnRate
    state: State
    def __init__(self, urgency: _Optional[_Union[_types_pb2.Urgency, str]] = ..., need: _Optional[float] = ..., tte: _Optional[_Union[TimeToExhaustion, _Mapping]] = ..., risk: _Optional[_Union[Risk, _Mapping]] = ..., burn_rate: _Optional[_Union[BurnRate, _Mapping]] = ..., state: _Optional[_Union[State, str]] = ...) -> None: ...
