"""Numbers as people read them."""


def shown(value: float, unit: str, digits: int = 7) -> str:
    """Such as "2.45 GHz"."""
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= scale:
            return f"{value / scale:.{digits}g} {prefix}{unit}"
    return f"{value:.{digits}g} {unit}"


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.2g} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60:,} h {minutes % 60} min"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def airtime(size: int, symbols: float, symbol_rate: float | None = None) -> str:
    """A packet's time on the air and its goodput, with all overhead."""
    bits = 8 * size / symbols
    text = f"{symbols:,.0f} symbols with all overhead, so {bits:.2f} payload bits per symbol"
    if not symbol_rate:
        return text
    return (
        f"{text}: {1e3 * symbols / symbol_rate:.3g} ms, and {shown(bits * symbol_rate, 'bit/s', 3)}"
    )
