using System.Globalization;

namespace AsyncDb.Values;

// Dates and times. SQLite keeps them as ISO 8601 text, or as a number of days that a column's affinity may turn into an integer.
internal static partial class ValueConverter
{
    private const long JulianMillisecondsAtYearOne = 148_731_163_200_000;

    private static DateTime? ToDateTime(object value) => value switch
    {
        DateTime time => time,
        DateOnly date => date.ToDateTime(TimeOnly.MinValue),
        DateTimeOffset { Offset.Ticks: 0 } instant => instant.UtcDateTime,
        string text when IsoTime.TryParse(text, out var clock, out var offset) =>
            offset is null ? clock : offset == TimeSpan.Zero ? DateTime.SpecifyKind(clock, DateTimeKind.Utc) : null,
        _ => Days(value) is { } days ? FromJulianDay(days) : null,
    };

    // SQLite's text and Julian days are UTC unless they say otherwise. A DateTime of another kind names no instant by itself.
    private static DateTimeOffset? ToDateTimeOffset(object value) => value switch
    {
        DateTime { Kind: DateTimeKind.Utc } time => new DateTimeOffset(time),
        string text when IsoTime.TryParse(text, out var clock, out var offset) => new DateTimeOffset(clock, offset ?? TimeSpan.Zero),
        _ => Days(value) is { } days && FromJulianDay(days) is { } time ? new DateTimeOffset(time, TimeSpan.Zero) : null,
    };

    private static DateOnly? ToDateOnly(object value) => ToDateTime(value) is { TimeOfDay.Ticks: 0 } time ? DateOnly.FromDateTime(time) : null;

    private static TimeOnly? ToTimeOnly(object value) =>
        (value is string text ? IsoTime.ParseTimeOfDay(text) : ToTimeSpan(value)) is { Ticks: >= 0 and < TimeSpan.TicksPerDay } span
            ? new TimeOnly(span.Ticks)
            : null;

    private static TimeSpan? ToTimeSpan(object value) => value switch
    {
        TimeSpan span => span,
        TimeOnly time => time.ToTimeSpan(),

        // The "c" format alone would also take "5", as five days.
        string text => IsoTime.ParseTimeOfDay(text)
            ?? (text.AsSpan().Count(':') == 2 && TimeSpan.TryParseExact(text, "c", CultureInfo.InvariantCulture, out var span) ? span : null),
        _ => Days(value) is { } days ? FromDays(days) : null,
    };

    private static double? Days(object value) => value switch
    {
        double days => days,
        long days => days,
        _ => null,
    };

    // SQLite counts whole milliseconds; a double cannot hold a Julian day much more finely.
    private static DateTime? FromJulianDay(double days)
    {
        var milliseconds = Math.Round(days * TimeSpan.MillisecondsPerDay) - JulianMillisecondsAtYearOne;
        return milliseconds >= 0 && milliseconds <= DateTime.MaxValue.Ticks / TimeSpan.TicksPerMillisecond
            ? new DateTime((long)milliseconds * TimeSpan.TicksPerMillisecond)
            : null;
    }

    // Many tick counts share one double once a span is long; the one in whole milliseconds is the likeliest to have been stored.
    private static TimeSpan? FromDays(double days)
    {
        if (!(Math.Abs(days) < TimeSpan.MaxValue.TotalDays))
        {
            return null;
        }

        var coarse = new TimeSpan((long)Math.Round(days * TimeSpan.MillisecondsPerDay) * TimeSpan.TicksPerMillisecond);
        return coarse.TotalDays == days ? coarse : new TimeSpan((long)Math.Round(days * TimeSpan.TicksPerDay));
    }
}
