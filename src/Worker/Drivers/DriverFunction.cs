using AsyncDb.Values;

namespace AsyncDb.Worker.Drivers;

/// <summary>A function that is called by name. The session checks the number of arguments.</summary>
internal sealed record DriverFunction(string Name, int MinArguments, int MaxArguments, Func<object?[], object?> Call)
{
    /// <summary>Set if it makes no sense on a session that a pool's callers share: what to do instead.</summary>
    public string? InsteadOnPool { get; init; }

    /// <summary>A function of one text argument.</summary>
    public static DriverFunction OfText(string name, Func<string, object?> call) => new(name, 1, 1, arguments => call(Text(name, arguments, 0)));

    public static string Text(string function, object?[] arguments, int index) =>
        ValueConverter.TryConvert<string>(arguments[index], out var text) && text is not null && !text.Contains('\0', StringComparison.Ordinal)
            ? text
            : throw RequestException.Usage($"Argument {index + 1} of {function} must be text without a NUL character.");
}
