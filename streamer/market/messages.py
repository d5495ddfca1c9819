"""The input messages."""

import datetime as dt
import json
import re
from collections.abc import Callable, Set
from typing import Annotated, Any, Literal, Self, TypeGuard

from msgspec import Struct
from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from streamer import limits
from streamer.currencies import PriceUnit
from streamer.errors import describe, shown, suggestion
from streamer.instruments import iso_text, with_cash_in_currencies
from streamer.text import Symbol


class Rejection(Exception):
    """Why an input was refused."""


class NotPositive(Rejection):
    """A close at or below zero. No model can learn from it, but a holder must hear of it, as this `mark`."""

    def __init__(self, reason: str, mark: "DailyPrice") -> None:
        super().__init__(reason)
        self.mark = mark


class BlankClose(Rejection):
    """A close that is null or empty. For an option that is the same as a close of zero, which is this `mark`."""

    def __init__(self, reason: str, mark: "DailyPrice") -> None:
        super().__init__(reason)
        self.mark = mark


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {shown(value)}")
    return value


def _plausible_year(value: Any) -> Any:
    if not 1700 <= value.year <= 2200:
        raise ValueError(f"the year {value.year} is not between 1700 and 2200")
    return value


def _price(value: float, info: ValidationInfo) -> float:
    in_points: InPoints | None = info.context
    is_signed = in_points and in_points(info.data.get("symbol", ""))
    if value <= 0 and not is_signed:
        raise ValueError(
            f"should be positive, not {value:g}; name a yield, spread or the like in --differences. "
            "A book that holds the symbol as a future is valued at such a close all the same"
        )
    if not (-1e100 if is_signed else 1e-100) <= value <= 1e100:
        raise ValueError(f"{value:g} is out of range")
    return value


def _unless_unusable(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    """A bar's other numbers are only evidence, so a bad one must not cost the close."""
    try:
        return handler(value)
    except ValidationError:
        return None


def _false_if_blank(value: Any) -> Any:
    return False if value in (None, "") else value


def _split(ratio: float) -> float | None:
    """Vendors write 0 for a day without one."""
    if 0 < ratio < 1e-9:
        raise ValueError(f"{ratio:g} is out of range")
    return ratio or None


InPoints = Callable[[str], bool]  # whether a symbol moves in differences, and so may be zero or negative
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_no_boolean)]
Price = Annotated[Number, AfterValidator(_price)]
Quantity = Annotated[Number, Field(ge=0, le=1e12)]
BarPrice = Annotated[Price | None, WrapValidator(_unless_unusable)]
Volume = Annotated[Annotated[Number, Field(ge=0)] | None, WrapValidator(_unless_unusable)]
Date = Annotated[dt.date, BeforeValidator(iso_text), AfterValidator(_plausible_year)]
Flag = Annotated[bool, BeforeValidator(_false_if_blank)]
Split = Annotated[float, Field(ge=0, le=1e9), BeforeValidator(_no_boolean), AfterValidator(_split)]
Heirs = Annotated[dict[Symbol, Quantity], Field(max_length=limits.SUCCESSORS), AfterValidator(with_cash_in_currencies)]
Verdict = Literal["real", "bad_tick", "new_level"]


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True)

    symbol: Symbol

    def fields(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)

    def json_bytes(self) -> bytes:
        return self.model_dump_json(exclude_defaults=True).encode()


class DailyPrice(_Message):
    """A close; with `correction`, a replacement for an earlier one; with `verdict`, a ruling on a suspect one.

    Without a close, it may announce a `split`, a `dividend` or a jump, say what the symbol `becomes`, or `withdraw`.
    """

    date: Date
    close: Price | None = Field(None, description="Required, unless the message is a verdict or announces something.")
    dividend_yield: Quantity | None = Field(None, description="In percent.")
    realized_variance: Quantity | None = Field(None, description="In percent squared.")
    dividend: Quantity | None = Field(None, description="Cash a share, on the ex-date.")
    split: Split | None = Field(None, description="New shares for one old; 0 or 1 for no split.")
    open: BarPrice = None
    high: BarPrice = None
    low: BarPrice = None
    volume: Volume = None
    adjusted: Flag = Field(False, description="Its history is adjusted for splits or dividends that are not stated.")
    as_traded: Flag = Field(False, description="It was worked out from an adjusted price, and every split is stated.")
    roll: Annotated[Number, Field(ge=-1e12, le=1e12)] | None = Field(
        None, description="With a continuous future's first close in a new contract: that one's price less the old's."
    )
    currency: Annotated[PriceUnit | None, WrapValidator(_unless_unusable)] = None
    becomes: Heirs | None = Field(None, description="What each share turns into, on the first day in the new form.")
    correction: Flag = False
    withdraw: Flag = Field(False, description="The date has no price after all.")
    verdict: Verdict | None = None
    expect_jump: bool | None = None

    @model_validator(mode="after")
    def _has_close(self) -> Self:
        if self.expect_jump is not None and (self.close is not None or self.verdict is not None):
            raise ValueError("expect_jump is about a date ahead, so send it in a message without a close or a verdict")
        if self.becomes and (self.close is not None or self.verdict or self.expect_jump is not None):
            raise ValueError("send becomes in a message of its own, without a close or a verdict")
        if self.becomes == {}:
            raise ValueError('becomes is empty; for a share that is worthless, send {"cash:USD": 0}')
        has_more = self.verdict or self.is_announcement
        if self.withdraw and has_more:
            raise ValueError("send withdraw in a message of its own")
        if self.close is None and not (self.withdraw or has_more):
            raise ValueError("close is missing")
        return self

    @property
    def amends(self) -> bool:
        """Whether it is about a close that came before it."""
        return self.correction or self.withdraw or self.verdict is not None

    @property
    def is_announcement(self) -> bool:
        """Whether it tells of its date, which may lie ahead, and gives no price."""
        if self.close is not None or self.verdict is not None:
            return False
        takes_back = self.correction and (self.split, self.dividend) != (None, None)
        has_action = bool(self.dividend or self.becomes) or self.split not in (None, 1)
        return has_action or takes_back or self.expect_jump is not None


class IntradayPrice(_Message):
    """A price during the day."""

    timestamp: Annotated[
        AwareDatetime,
        BeforeValidator(iso_text),
        AfterValidator(_plausible_year),
        AfterValidator(lambda t: t.astimezone(dt.UTC)),
    ]
    price: Price


class CheckedTick(Struct, frozen=True, array_like=True, gc=False):
    """An intraday price on its way through the daemon, at a tenth of the cost."""

    symbol: str
    time: float  # seconds since 1970
    price: float
    offset: int  # in its input partition

    def json_bytes(self) -> bytes:
        timestamp = dt.datetime.fromtimestamp(self.time, dt.UTC)
        return IntradayPrice.model_construct(symbol=self.symbol, timestamp=timestamp, price=self.price).json_bytes()


AMENDMENTS = ("correction", "verdict", "withdraw")  # the fields of a message that `amends`
Message = DailyPrice | IntradayPrice
Checked = Message | CheckedTick
_BLANK_CLOSE = DailyPrice.model_construct(symbol="", date=dt.date.min)  # a copy costs a fifth of filling in defaults
_EVIDENCE = {"open", "high", "low", "volume", "adjusted", "as_traded"}  # a misspelling of these gives no false return
_STRINGS = re.compile(r'"(?:[^"\\]|\\.)*+"?', re.DOTALL)


def announces_jump(message: Checked) -> TypeGuard[DailyPrice]:
    return isinstance(message, DailyPrice) and message.expect_jump is not None


def _check_depth(text: str) -> None:
    if text.count("[") + text.count("{") <= limits.JSON_DEPTH:
        return
    depth = 0
    for bracket in re.findall(r"[\[\]{}]", _STRINGS.sub("", text)):
        depth += 1 if bracket in "[{" else -1
        if depth > limits.JSON_DEPTH:
            raise Rejection(f"the message is nested beyond the JSON depth limit of {limits.JSON_DEPTH}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise Rejection("a field is given twice")
    return fields


def parse(data: bytes | None, kind: type[Message] | None = None, in_points: InPoints | None = None) -> Message:
    """A message from its JSON, of the given kind or else of the kind that its fields suggest."""
    return validate(json_object(data, limits.MESSAGE_BYTES), kind, in_points)


def within_limit(data: bytes | None, most_bytes: int) -> bytes:
    """Raises Rejection for a message that is empty or too long."""
    if not data:
        raise Rejection("the message is empty")
    if len(data) > most_bytes:
        raise Rejection(f"the message size limit is {most_bytes} bytes, and this has {len(data)}")
    return data


def json_object(data: bytes | None, most_bytes: int) -> dict[str, Any]:
    """Raises Rejection."""
    fields = json_value(within_limit(data, most_bytes))
    if not isinstance(fields, dict):
        raise Rejection(f"the message should be a JSON object, not {shown(fields)}")
    return fields


def json_value(data: bytes) -> Any:
    """Raises Rejection."""
    try:
        text = data.decode(json.detect_encoding(data))
        _check_depth(text)
        return json.loads(text, object_pairs_hook=_without_repeats)
    except ValueError as error:
        raise Rejection(f"malformed JSON: {error}") from None


def from_checked(kind: type[Message], fields: dict[str, Any]) -> Message:
    """Without validating them again."""
    return _BLANK_CLOSE.model_copy(update=fields) if kind is DailyPrice else IntradayPrice.model_construct(**fields)


def already_checked(data: bytes | str) -> Message:
    """A message from the JSON that `json_bytes` gave. It was validated on its way in, and is not validated again."""
    fields = json.loads(data)
    if "timestamp" in fields:
        return from_checked(IntradayPrice, fields | {"timestamp": dt.datetime.fromisoformat(fields["timestamp"])})
    return from_checked(DailyPrice, fields | {"date": dt.date.fromisoformat(fields["date"])})


def misspelling(name: str, given: Set[str], kind: type[Message]) -> str:
    """A hint, if an unknown name looks like that of a field which matters and is not given."""
    return suggestion(name[:64], kind.model_fields.keys() - given - _EVIDENCE, cutoff=0.78)


def validate(fields: dict[str, Any], kind: type[Message] | None = None, in_points: InPoints | None = None) -> Message:
    kind = kind or (IntradayPrice if "timestamp" in fields else DailyPrice)
    known = kind.model_fields
    # Extra fields are allowed, but a misspelt `split` or `dividend` would silently give a false return.
    for name in sorted(fields.keys() - known.keys())[:64]:
        if hint := misspelling(name, fields.keys(), kind):
            raise Rejection(f"unknown field {shown(name)}{hint}")
    try:
        return kind.model_validate(fields, context=in_points)
    except ValidationError as error:
        reason = describe(error)
    if kind is DailyPrice and (mark := _as_mark(fields)):
        raise NotPositive(reason, mark)
    is_blank = kind is DailyPrice and str(fields.get("close", 0)) in ("None", "", "nan")
    if is_blank and (mark := _as_mark(fields | {"close": 0})) and not mark.amends:
        raise BlankClose(reason, mark)
    raise Rejection(reason)


def _as_mark(fields: dict[str, Any]) -> DailyPrice | None:
    """If all that is wrong with them is a close that is not positive."""
    try:
        mark = DailyPrice.model_validate(fields, context=lambda _: True)
    except ValidationError:
        return None
    return mark if mark.close is not None and mark.close <= 0 else None
