using System.Globalization;

namespace AsyncDb.Values;

/// <summary>Reads ISO 8601 dates and times. Unlike the framework's parsers it neither guesses, rounds nor consults the time zone.</summary>
internal static class IsoTime
{
    private const int DateLength = 10;
    private const int TickDigits = 7;

    /// <summary>Reads <c>yyyy-MM-dd</c>, then perhaps a time after 'T' or a space, then perhaps 'Z' or an offset.</summary>
    public static bool TryParse(ReadOnlySpan<char> text, out DateTime clock, out TimeSpan? offset)
    {
        (clock, offset) = (default, null);
        text = text.Trim();
        if (text.Length < DateLength
            || !DateOnly.TryParseExact(text[..DateLength], "yyyy-MM-dd", CultureInfo.InvariantCulture, DateTimeStyles.None, out var date))
        {
            return false;
        }

        clock = date.ToDateTime(TimeOnly.MinValue);
        if (text[DateLength..] is not ['T' or 't' or ' ', .. var rest])
        {
            return text.Length == DateLength;
        }

        var zone = rest.IndexOfAny("Zz+-");
        if (ParseTimeOfDay(zone < 0 ? rest : rest[..zone]) is not { } time)
        {
            return false;
        }

        clock += time;
        offset = zone < 0 ? null : ParseOffset(rest[zone..]);
        return zone < 0 || (offset is { } known && (ulong)(clock.Ticks - known.Ticks) <= (ulong)DateTime.MaxValue.Ticks);
    }

    /// <summary>Reads <c>HH:mm</c>, <c>HH:mm:ss</c> or <c>HH:mm:ss.fffffff</c>.</summary>
    public static TimeSpan? ParseTimeOfDay(ReadOnlySpan<char> text)
    {
        text = text.Trim();
        if (text is not [_, _, ':', _, _, .. var rest] || Number(text[..2], 23) is not { } hours || Number(text[3..5], 59) is not { } minutes)
        {
            return null;
        }

        var seconds = rest switch
        {
            [] => 0,
            [':', _, _] or [':', _, _, '.', _, ..] => Number(rest[1..3], 59),
            _ => null,
        };
        var fraction = rest.Length > 4 ? rest[4..].TrimEnd('0') : [];
        return seconds is not null && fraction.Length <= TickDigits && Number(fraction.ToString().PadRight(TickDigits, '0'), int.MaxValue) is { } ticks
            ? new TimeSpan(hours, minutes, seconds.Value) + new TimeSpan(ticks)
            : null;
    }

    private static TimeSpan? ParseOffset(ReadOnlySpan<char> text)
    {
        var minutes = text switch
        {
            ['Z' or 'z'] => 0,
            ['+' or '-', _, _] => Number(text[1..], 14) * 60,
            ['+' or '-', _, _, _, _] or ['+' or '-', _, _, ':', _, _] => (Number(text[1..3], 14) * 60) + Number(text[^2..], 59),
            _ => null,
        };
        return minutes <= 14 * 60 ? TimeSpan.FromMinutes(text[0] == '-' ? -minutes.Value : minutes.Value) : null;
    }

    private static int? Number(ReadOnlySpan<char> digits, int max) =>
        !digits.ContainsAnyExceptInRange('0', '9') && int.Parse(digits, CultureInfo.InvariantCulture) is var number && number <= max ? number : null;
}
