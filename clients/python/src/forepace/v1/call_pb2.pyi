from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class CallDescription(_message.Message):
    __slots__ = ("provider", "host", "method", "route", "model", "prompt_tokens", "cacheable_tokens", "max_output_tokens", "stream", "api")
    PROVIDER_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    ROUTE_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    PROMPT_TOKENS_FIELD_NUMBER: _ClassVar[int]
    CACHEABLE_TOKENS_FIELD_NUMBER: _ClassVar[int]
    MAX_OUTPUT_TOKENS_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    API_FIELD_NUMBER: _ClassVar[int]
    provider: str
    host: str
    method: str
    route: str
    model: str
    prompt_tokens: float
    cacheable_tokens: float
    max_output_tokens: float
    stream: bool
    api: str
    def __init__(self, provider: _Optional[str] = ..., host: _Optional[str] = ..., method: _Optional[str] = ..., route: _Optional[str] = ..., model: _Optional[str] = ..., prompt_tokens: _Optional[float] = ..., cacheable_tokens: _Optional[float] = ..., max_output_tokens: _Optional[float] = ..., stream: bool = ..., api: _Optional[str] = ...) -> None: ...

class CallUsage(_message.Message):
    __slots__ = ("input_tokens", "cached_input_tokens", "cache_write_tokens", "output_tokens", "points", "partial")
    INPUT_TOKENS_FIELD_NUMBER: _ClassVar[int]
    CACHED_INPUT_TOKENS_FIELD_NUMBER: _ClassVar[int]
    CACHE_WRITE_TOKENS_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_TOKENS_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    input_tokens: float
    cached_input_tokens: float
    cache_write_tokens: float
    output_tokens: float
    points: float
    partial: bool
    def __init__(self, input_tokens: _Optional[float] = ..., cached_input_tokens: _Optional[float] = ..., cache_write_tokens: _Optional[float] = ..., output_tokens: _Optional[float] = ..., points: _Optional[float] = ..., partial: bool = ...) -> None: ...

class CallEstimate(_message.Message):
    __slots__ = ("provider_id", "model", "api", "prompt_tokens", "cacheable_tokens", "max_output_tokens", "stream", "input_tokens", "output_tokens", "output_margin", "duration", "read_at_end", "route_key")
    PROVIDER_ID_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    API_FIELD_NUMBER: _ClassVar[int]
    PROMPT_TOKENS_FIELD_NUMBER: _ClassVar[int]
    CACHEABLE_TOKENS_FIELD_NUMBER: _ClassVar[int]
    MAX_OUTPUT_TOKENS_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    INPUT_TOKENS_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_TOKENS_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_MARGIN_FIELD_NUMBER: _ClassVar[int]
    DURATION_FIELD_NUMBER: _ClassVar[int]
    READ_AT_END_FIELD_NUMBER: _ClassVar[int]
    ROUTE_KEY_FIELD_NUMBER: _ClassVar[int]
    provider_id: str
    model: str
    api: str
    prompt_tokens: float
    cacheable_tokens: float
    max_output_tokens: float
    stream: bool
    input_tokens: float
    output_tokens: float
    output_margin: float
    duration: _duration_pb2.Duration
    read_at_end: bool
    route_key: int
    def __init__(self, provider_id: _Optional[str] = ..., model: _Optional[str] = ..., api: _Optional[str] = ..., prompt_tokens: _Optional[float] = ..., cacheable_tokens: _Optional[float] = ..., max_output_tokens: _Optional[float] = ..., stream: bool = ..., input_tokens: _Optional[float] = ..., output_tokens: _Optional[float] = ..., output_margin: _Optional[float] = ..., duration: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., read_at_end: bool = ..., route_key: _Optional[int] = ...) -> None: ...
