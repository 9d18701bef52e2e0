using System.Globalization;
using System.Text;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Dates, times and intervals between PostgreSQL's binary form, .NET's types and ISO text. As in Npgsql, the least and
/// greatest dates stand for the infinities.
/// </summary>
internal static class Temporal
{
    private const long EpochTicks = 630822816000000000;
    private const int EpochDay = 730119;
    private const int DaysIn400Years = 146097;
    private const long MicrosecondsPerDay = TimeSpan.MicrosecondsPerDay;

    private static CultureInfo Invariant => CultureInfo.InvariantCulture;

    public static bool IsInfinite(DateTime value) => value == DateTime.MinValue || value == DateTime.MaxValue;

    public static bool TryTimestamp(long microseconds, uint type, out DateTime value)
    {
        var fits = microseconds is >= -EpochTicks / 10 and <= (3155378975999999999 - EpochTicks) / 10;
        value = fits ? new DateTime(EpochTicks + (microseconds * 10), type == Oid.TimestampTz ? DateTimeKind.Utc : DateTimeKind.Unspecified)
            : microseconds > 0 ? DateTime.MaxValue : DateTime.MinValue;
        return fits || microseconds is long.MinValue or long.MaxValue;
    }

    public static bool TryDate(int days, out DateOnly value)
    {
        var fits = days >= -EpochDay && days <= DateOnly.MaxValue.DayNumber - EpochDay;
        value = fits ? DateOnly.FromDayNumber(EpochDay + days) : days > 0 ? DateOnly.MaxValue : DateOnly.MinValue;
        return fits || days is int.MinValue or int.MaxValue;
    }

    public static bool TryTime(long microseconds, out TimeOnly value)
    {
        value = new TimeOnly(microseconds % MicrosecondsPerDay * 10);
        return microseconds < MicrosecondsPerDay;
    }

    // Npgsql puts the time on the second day of year 1, so that no offset takes it out of range.
    public static bool TryTimeWithZone(MessageBody body, out DateTimeOffset value)
    {
        var (microseconds, secondsWest) = (body.Int64(), body.Int32());
        var fits = secondsWest % 60 == 0 && Math.Abs(secondsWest) <= 14 * 3600;
        value = fits ? new DateTimeOffset((MicrosecondsPerDay + microseconds) * 10, TimeSpan.FromSeconds(-secondsWest)) : default;
        return fits;
    }

    public static bool TryInterval(MessageBody body, out TimeSpan value)
    {
        var ticks = (body.Int64() + ((Int128)body.Int32() * MicrosecondsPerDay)) * 10;
        value = new TimeSpan((long)ticks);
        return body.Int32() == 0 && ticks == value.Ticks;
    }

    /// <summary>What a server with the default styles, in UTC, prints for a binary value.</summary>
    public static string Text(uint type, MessageBody body, bool hasInfiniteIntervals) => type switch
    {
        Oid.Date => DateText(body.Int32()),
        Oid.Time => ClockText((ulong)body.Int64()),
        Oid.TimeTz => ClockText((ulong)body.Int64()) + ZoneText(-body.Int32()),
        Oid.Interval => (body.Int64(), body.Int32(), body.Int32()) switch
        {
            (long.MaxValue, int.MaxValue, int.MaxValue) when hasInfiniteIntervals => "infinity",
            (long.MinValue, int.MinValue, int.MinValue) when hasInfiniteIntervals => "-infinity",
            var (microseconds, days, months) => IntervalText(microseconds, days, months),
        },
        _ => TimestampText(body.Int64(), type == Oid.TimestampTz ? "+00" : ""),
    };

    // Ticks below a microsecond are dropped towards the year 2000, which is what Npgsql stores.
    public static string Text(DateTime value) => TimestampText(
        value == DateTime.MaxValue ? long.MaxValue : value == DateTime.MinValue ? long.MinValue : (value.Ticks - EpochTicks) / 10,
        value.Kind == DateTimeKind.Utc ? "+00" : "");

    public static string Text(DateOnly value) =>
        DateText(value == DateOnly.MaxValue ? int.MaxValue : value == DateOnly.MinValue ? int.MinValue : value.DayNumber - EpochDay);

    public static string Text(TimeOnly value) => ClockText((ulong)value.Ticks / 10);

    public static string Text(TimeSpan value) => IntervalText(value.Ticks % TimeSpan.TicksPerDay / 10, value.Days, 0);

    public static string TimeWithZoneText(DateTimeOffset value) => ClockText((ulong)value.TimeOfDay.Ticks / 10) + ZoneText(value.TotalOffsetMinutes * 60);

    private static string DateText(int days) => days switch
    {
        int.MaxValue => "infinity",
        int.MinValue => "-infinity",
        _ => CalendarText(days, ""),
    };

    private static string TimestampText(long microseconds, string zone)
    {
        var time = ((microseconds % MicrosecondsPerDay) + MicrosecondsPerDay) % MicrosecondsPerDay;
        return microseconds switch
        {
            long.MaxValue => "infinity",
            long.MinValue => "-infinity",
            _ => CalendarText((microseconds - time) / MicrosecondsPerDay, " " + ClockText((ulong)time) + zone),
        };
    }

    // The calendar repeats every 400 years, so any day has a twin within DateOnly's range.
    private static string CalendarText(long days, string time)
    {
        var twin = DateOnly.FromDayNumber(EpochDay + (int)(days % DaysIn400Years));
        var year = twin.Year + (days / DaysIn400Years * 400);
        return string.Create(Invariant, $"{(year > 0 ? year : 1 - year):D4}-{twin.Month:D2}-{twin.Day:D2}{time}{(year > 0 ? "" : " BC")}");
    }

    private static string ClockText(ulong microseconds)
    {
        var (seconds, fraction) = Math.DivRem(microseconds, 1_000_000);
        var text = string.Create(Invariant, $"{seconds / 3600:D2}:{seconds / 60 % 60:D2}:{seconds % 60:D2}.{fraction:D6}");
        return fraction == 0 ? text[..^7] : text.TrimEnd('0');
    }

    private static string ZoneText(int secondsEast)
    {
        var clock = ClockText((ulong)Math.Abs(secondsEast) * 1_000_000);
        return (secondsEast < 0 ? "-" : "+") + clock[..(secondsEast % 60 != 0 ? 8 : secondsEast % 3600 != 0 ? 5 : 2)];
    }

    private static string IntervalText(long microseconds, int days, int months)
    {
        var text = new StringBuilder();
        var afterNegative = false;
        AppendPart(months / 12, "year");
        AppendPart(months % 12, "mon");
        AppendPart(days, "day");
        if (microseconds != 0 || text.Length == 0)
        {
            text.Append(microseconds < 0 ? "-" : afterNegative ? "+" : "").Append(ClockText((ulong)Int128.Abs(microseconds)));
        }

        return text.ToString().TrimEnd();

        void AppendPart(int count, string unit)
        {
            if (count != 0)
            {
                text.Append(Invariant, $"{(afterNegative && count > 0 ? "+" : "")}{count} {unit}{(count == 1 ? "" : "s")} ");
                afterNegative = count < 0;
            }
        }
    }
}
