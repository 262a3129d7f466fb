"""A compiled reader of numbers from chosen columns of a block of text."""

import numpy as np

from halocal.model.simd.compiling import allocating, inlined

OK, WRONG_WIDTH, NOT_A_NUMBER, MIXED_MARKS, TOO_LONG = range(5)
WHITESPACE = 0
_NEWLINE, _SPACE, _QUOTE, _HASH, _PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE = b'\n "#+,-.09'
_D, _E, _N, _A = b"dena"
_LOWER_CASE = 32
_TRUE, _FALSE = np.frombuffer(b"true", np.uint8), np.frombuffer(b"false", np.uint8)
_POWERS = np.array([float(f"1e{power}") for power in range(309)])


@inlined
def _split(text: np.ndarray, start: int, delimiter: int, starts: np.ndarray) -> tuple[int, int]:
    """Put the offset of each field of a line in `starts`; return their number and the end of the line.

    Most of the time goes here, so the loops have no branch to mispredict and their indices are unsigned.
    """
    position, fields, quoted, one = np.uint64(start), np.uint64(0), False, np.uint64(1)
    if delimiter == WHITESPACE:
        after_gap = True
        while text[position] != _NEWLINE:
            byte = text[position]
            gap = (byte <= _SPACE) & (not quoted)
            quoted ^= byte == _QUOTE
            starts[fields] = position
            fields += np.uint64(after_gap & (not gap))
            after_gap = gap
            position += one
    else:
        starts[0], fields = position, one
        while text[position] != _NEWLINE:
            byte = text[position]
            quoted ^= byte == _QUOTE
            position += one
            starts[fields] = position
            fields += np.uint64((byte == delimiter) & (not quoted))
    starts[fields] = position + one
    return np.int64(fields), np.int64(position)  # type: ignore[return-value]


@inlined
def _trim(text: np.ndarray, start: int, stop: int) -> tuple[int, int]:
    while start < stop and (text[start] <= _SPACE or text[start] == _QUOTE):
        start += 1
    while start < stop and (text[stop - 1] <= _SPACE or text[stop - 1] == _QUOTE):
        stop -= 1
    return start, stop


@inlined
def _number(text: np.ndarray, position: int, stop: int) -> tuple[float, int]:
    """A field's value and decimal mark: 0 if it has none, -1 if it is no number. Blank and NaN give NaN."""
    if position == stop:
        return np.nan, 0
    negative = text[position] == _MINUS
    position += negative | (text[position] == _PLUS)
    if stop - position == 3 and text[position] | _LOWER_CASE == _N == text[position + 2] | _LOWER_CASE:
        return np.nan, 0 if text[position + 1] | _LOWER_CASE == _A else -1
    mantissa, exponent, digits, mark = 0, 0, 0, 0
    while position < stop:
        byte = np.int64(text[np.uint64(position)])
        if _ZERO <= byte <= _NINE:
            digits += 1
            if mantissa < 10**17:
                mantissa = 10 * mantissa + int(byte - _ZERO)
                exponent -= mark != 0
            else:
                exponent += mark == 0
        elif mark == 0 and (byte == _POINT or byte == _COMMA):  # noqa: SIM109, for speed
            mark = int(byte)
        else:
            break
        position += 1
    if position + 1 < stop and _D <= text[position] | _LOWER_CASE <= _E:
        sign = -1 if text[position + 1] == _MINUS else 1
        position += 2 if position + 2 < stop and (sign < 0 or text[position + 1] == _PLUS) else 1
        power = 0
        while position < stop and _ZERO <= text[position] <= _NINE and power < 1000:
            power = 10 * power + int(text[position] - _ZERO)
            position += 1
        exponent += sign * power
    if position < stop or digits == 0 or exponent > 280:
        return np.nan, -1
    value = mantissa * _POWERS[exponent] if exponent >= 0 else mantissa / _POWERS[min(-exponent, 308)]
    return -value if negative else value, mark


@inlined
def _spells(text: np.ndarray, start: int, stop: int, word: np.ndarray) -> bool:
    matched = 0
    while matched < min(word.size, stop - start) and text[start + matched] | _LOWER_CASE == word[matched]:
        matched += 1
    return matched == word.size == stop - start


@allocating
def parse_block(
    text: np.ndarray,
    delimiter: int,
    width: int,
    wanted: np.ndarray,
    max_length: int,
    mark: int,
    lenient: bool,
    values: np.ndarray,
    lines: np.ndarray,
) -> tuple[int, int, int, int, int]:
    """Read the `wanted` of `width` columns into `values` (column, row), skipping comments and empty rows.

    `text` ends in a newline. `lines` receives each row's line, counted from 0. `mark` is the decimal mark
    met so far, or 0. True and false are 1 and 0, and any other word is NaN if `lenient`.
    Returns a status, the rows read, the line and column reached, and the mark.
    """
    starts = np.empty(text.size + 2, np.int64)
    end, line, rows = -1, -1, 0
    while end + 1 < text.size:
        start, line = end + 1, line + 1
        fields, end = _split(text, start, delimiter, starts)
        if end - start > max_length:
            return TOO_LONG, rows, line, 0, mark
        while start < end and (text[start] <= _SPACE or text[start] == _QUOTE or text[start] == delimiter):
            start += 1
        if start == end or (text[start] == _HASH and start < starts[1]):
            continue
        if fields < width:
            return WRONG_WIDTH, rows, line, fields, mark
        for extra in range(width, fields):
            first, stop = _trim(text, starts[extra], starts[extra + 1] - 1)
            if first < stop:
                if text[first] == _HASH:
                    break
                return WRONG_WIDTH, rows, line, fields, mark
        for slot, column in enumerate(wanted):
            first, stop = _trim(text, starts[column], starts[column + 1] - 1)
            values[slot, rows], found = _number(text, first, stop)
            if found < 0:
                found = 0
                if _spells(text, first, stop, _TRUE):
                    values[slot, rows] = 1.0
                elif _spells(text, first, stop, _FALSE):
                    values[slot, rows] = 0.0
                elif not lenient:
                    return NOT_A_NUMBER, rows, line, column, mark
            if found and mark and found != mark:
                return MIXED_MARKS, rows, line, column, mark
            mark = found or mark
        lines[rows] = line
        rows += 1
    return OK, rows, line + 1, 0, mark
