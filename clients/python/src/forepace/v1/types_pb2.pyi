from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from typing import ClassVar as _ClassVar

DESCRIPTOR: _descriptor.FileDescriptor

class Verdict(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    VERDICT_UNSPECIFIED: _ClassVar[Verdict]
    VERDICT_APPROVE: _ClassVar[Verdict]
    VERDICT_THROTTLE: _ClassVar[Verdict]
    VERDICT_DENY: _ClassVar[Verdict]

class Urgency(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    URGENCY_UNSPECIFIED: _ClassVar[Urgency]
    URGENCY_BACKGROUND: _ClassVar[Urgency]
    URGENCY_NORMAL: _ClassVar[Urgency]
    URGENCY_HIGH: _ClassVar[Urgency]
    URGENCY_CRITICAL: _ClassVar[Urgency]

class WindowKind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    WINDOW_KIND_UNSPECIFIED: _ClassVar[WindowKind]
    WINDOW_KIND_FIXED: _ClassVar[WindowKind]
    WINDOW_KIND_ROLLING: _ClassVar[WindowKind]
    WINDOW_KIND_BUCKET: _ClassVar[WindowKind]
    WINDOW_KIND_CONCURRENCY: _ClassVar[WindowKind]
VERDICT_UNSPECIFIED: Verdict
VERDICT_APPROVE: Verdict
VERDICT_THROTTLE: Verdict
VERDICT_DENY: Verdict
URGENCY_UNSPECIFIED: Urgency
URGENCY_BACKGROUND: Urgency
URGENCY_NORMAL: Urgency
URGENCY_HIGH: Urgency
URGENCY_CRITICAL: Urgency
WINDOW_KIND_UNSPECIFIED: WindowKind
WINDOW_KIND_FIXED: WindowKind
WINDOW_KIND_ROLLING: WindowKind
WINDOW_KIND_BUCKET: WindowKind
WINDOW_KIND_CONCURRENCY: WindowKind
