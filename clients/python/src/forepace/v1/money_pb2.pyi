from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Bill(_message.Message):
    __slots__ = ("model", "amount", "currency", "price", "estimated")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    CURRENCY_FIELD_NUMBER: _ClassVar[int]
    PRICE_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_FIELD_NUMBER: _ClassVar[int]
    model: str
    amount: float
    currency: str
    price: Price
    estimated: bool
    def __init__(self, model: _Optional[str] = ..., amount: _Optional[float] = ..., currency: _Optional[str] = ..., price: _Optional[_Union[Price, _Mapping]] = ..., estimated: bool = ...) -> None: ...

class Price(_message.Message):
    __slots__ = ("input", "cached_input", "cache_write", "output", "per_call")
    INPUT_FIELD_NUMBER: _ClassVar[int]
    CACHED_INPUT_FIELD_NUMBER: _ClassVar[int]
    CACHE_WRITE_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_FIELD_NUMBER: _ClassVar[int]
    PER_CALL_FIELD_NUMBER: _ClassVar[int]
    input: float
    cached_input: float
    cache_write: float
    output: float
    per_call: float
    def __init__(self, input: _Optional[float] = ..., cached_input: _Optional[float] = ..., cache_write: _Optional[float] = ..., output: _Optional[float] = ..., per_call: _Optional[float] = ...) -> None: ...

class Spend(_message.Message):
    __slots__ = ("currency", "since", "total", "identities", "scopes", "models", "estimated", "unpriced_calls")
    CURRENCY_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    IDENTITIES_FIELD_NUMBER: _ClassVar[int]
    SCOPES_FIELD_NUMBER: _ClassVar[int]
    MODELS_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_FIELD_NUMBER: _ClassVar[int]
    UNPRICED_CALLS_FIELD_NUMBER: _ClassVar[int]
    currency: str
    since: _timestamp_pb2.Timestamp
    total: float
    identities: _containers.RepeatedCompositeFieldContainer[SpendRow]
    scopes: _containers.RepeatedCompositeFieldContainer[SpendRow]
    models: _containers.RepeatedCompositeFieldContainer[SpendRow]
    estimated: float
    unpriced_calls: float
    def __init__(self, currency: _Optional[str] = ..., since: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., total: _Optional[float] = ..., identities: _Optional[_Iterable[_Union[SpendRow, _Mapping]]] = ..., scopes: _Optional[_Iterable[_Union[SpendRow, _Mapping]]] = ..., models: _Optional[_Iterable[_Union[SpendRow, _Mapping]]] = ..., estimated: _Optional[float] = ..., unpriced_calls: _Optional[float] = ...) -> None: ...

class SpendRow(_message.Message):
    __slots__ = ("name", "amount")
    NAME_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    name: str
    amount: float
    def __init__(self, name: _Optional[str] = ..., amount: _Optional[float] = ...) -> None: ...
