using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb;

/// <summary>The checks that option types share. Each throws an <see cref="ArgumentException"/> that names the option.</summary>
internal static class OptionChecks
{
    // Timers take no more than about 49 days.
    private static readonly TimeSpan LongestTimer = TimeSpan.FromDays(45);

    public static void Duration(TimeSpan? value, string option)
    {
        if (value <= TimeSpan.Zero && value != Timeout.InfiniteTimeSpan)
        {
            throw new ArgumentOutOfRangeException(option, value, $"{option} must be longer than zero, or Timeout.InfiniteTimeSpan.");
        }
    }

    public static void Range(long? value, long least, long most, string option)
    {
        if (value < least || value > most)
        {
            var upper = most >= int.MaxValue ? string.Empty : $" and at most {most}";
            throw new ArgumentOutOfRangeException(option, value, $"{option} must be at least {least}{upper}.");
        }
    }

    public static void NoNulls(IEnumerable<string?>? values, string option)
    {
        if (values is not null && values.Contains(null))
        {
            throw new ArgumentException($"{option} holds a null.", option);
        }
    }

    /// <summary>Copies attributes with the lists among their values, which are the app's code and must not be read at each of a pool's connects.</summary>
    public static Dictionary<string, object?>? CopyOf(IReadOnlyDictionary<string, object?>? attributes) =>
        attributes?.ToDictionary(attribute => attribute.Key, attribute => CopyOfValue(attribute.Value));

    /// <summary>The duration, or null if it is as good as endless.</summary>
    public static TimeSpan? Finite(TimeSpan? value) => value > TimeSpan.Zero && value < LongestTimer ? value : null;

    private static object? CopyOfValue(object? value)
    {
        try
        {
            var encoded = new FrameBuffer();
            ValueWriter.WriteList(encoded, [value]);
            return value is string or ValueType ? value : ValueReader.ReadList(encoded.Written.ToArray())[0];
        }
        catch (Exception)
        {
            // The connect reports a value that cannot be read or sent.
            return value;
        }
    }
}
