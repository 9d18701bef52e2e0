using System.Globalization;
using System.Text.RegularExpressions;

namespace AsyncDb.Hosting.Configuration;

/// <summary>Reads values as people type them. A <see cref="FormatException"/> says what was expected.</summary>
internal static partial class TypedValues
{
    public static bool Flag(string text) => Clean(text) switch
    {
        "true" or "yes" or "y" or "on" or "1" or "enabled" => true,
        "false" or "no" or "n" or "off" or "0" or "disabled" => false,
        _ => throw Expected(text, "true or false, yes or no, on or off"),
    };

    public static long Count(string text, long most) =>
        long.TryParse(Whole(text), NumberStyles.AllowLeadingSign, CultureInfo.InvariantCulture, out var count) && count >= -most && count <= most
            ? count
            : throw Expected(text, $"a whole number of at most {most}, without separators");

    public static long Bytes(string text)
    {
        var match = SizeForm().Match(Whole(text));
        var power = match.Groups["prefix"].Value is [var prefix] ? "kmgt".IndexOf(prefix, StringComparison.Ordinal) + 1 : 0;
        var bytes = match.Success ? Number(match.Groups["number"]) * Math.Pow(1024, power) : double.NaN;
        return bytes < long.MaxValue && (power > 0 || !match.Value.Contains('.', StringComparison.Ordinal)) ? (long)bytes : throw Expected(text, "a size such as 65536, 512 KB or 1.5GB");
    }

    public static TimeSpan Duration(string text)
    {
        var clean = Clean(text);
        if (clean is "none" or "never" or "infinite" or "off" or "-00:00:00.001" or "-00:00:00.0010000")
        {
            return Timeout.InfiniteTimeSpan;
        }

        // TimeSpan.Parse would take both 30 and 30:00:00 for thirty days.
        var seconds = clean == "0" ? 0
            : ClockForm().Match(clean) is { Success: true, Groups: var clock }
                ? (Number(clock["days"]) * 86_400) + (Number(clock["hours"]) * 3600) + (Number(clock["minutes"]) * 60) + Number(clock["seconds"])
            : UnitsForm().Match(clean) is { Success: true, Groups: var parts }
                ? parts["number"].Captures.Zip(parts["unit"].Captures, (number, unit) => Number(number) * SecondsIn(unit.Value)).Sum()
            : double.NaN;
        return seconds < TimeSpan.MaxValue.TotalSeconds / 2
            ? TimeSpan.FromTicks((long)Math.Round(seconds * TimeSpan.TicksPerSecond))
            : throw Expected(text, "a duration with its unit, such as 30s, 500 ms, 2min, 1h30m or 00:00:30, or none");
    }

    /// <summary>Text that is used as it stands, unless its file was not read as it was written.</summary>
    public static string Text(string text) => text.Contains('\uFFFD', StringComparison.Ordinal)
        ? throw new FormatException("holds a character that could not be decoded. Save the settings as UTF-8.")
        : text;

    // Some tools write 16 as 16.0. More zeros could be thousands, as in 1.000.
    private static string Whole(string text) => Clean(text).Replace("_", "", StringComparison.Ordinal) is var clean && clean is [.. var digits, '.', '0'] ? digits : clean;

    private static double SecondsIn(string unit) => unit switch
    {
        "ms" or "msec" or "msecs" or "millisecond" or "milliseconds" => 0.001,
        "s" or "sec" or "secs" or "second" or "seconds" => 1,
        "m" or "min" or "mins" or "minute" or "minutes" => 60,
        "h" or "hr" or "hrs" or "hour" or "hours" => 3600,
        "d" or "day" or "days" => 86_400,
        _ => double.NaN,
    };

    private static double Number(Capture digits) => digits.Length == 0 ? 0 : double.Parse(digits.ValueSpan, CultureInfo.InvariantCulture);

    // INI and environment files hand on a comment after the value, and the quotes around it.
    private static string Clean(string text) => TrailingComment().Replace(text, "").Trim().Trim('"', '\'', '\u201C', '\u201D', '\u2018', '\u2019').Trim().ToLowerInvariant();

    private static FormatException Expected(string text, string what) => new($"is '{text.Trim()}', and must be {what}.");

    [GeneratedRegex(@"\s[;#].*", RegexOptions.Singleline)]
    private static partial Regex TrailingComment();

    [GeneratedRegex(@"^(?<number>[0-9]+(\.[0-9]+)?)\s*((?<prefix>[kmgt])i?b?|b|bytes?)?$")]
    private static partial Regex SizeForm();

    [GeneratedRegex(@"^((?<days>[0-9]+)\.)?(?<hours>[0-9]+):(?<minutes>[0-5]?[0-9]):(?<seconds>[0-5]?[0-9](\.[0-9]+)?)$")]
    private static partial Regex ClockForm();

    [GeneratedRegex(@"^((?<number>[0-9]+(\.[0-9]+)?|\.[0-9]+)\s*(?<unit>[a-z]+)\s*)+$")]
    private static partial Regex UnitsForm();
}
