using System.Text;

namespace AsyncDb.Listening;

/// <summary>Channel names, which SQL takes only as identifiers.</summary>
internal static class ChannelNames
{
    private const int MaxBytes = 63;

    /// <summary>Why the server would not listen on exactly this name; null if it would.</summary>
    public static ErrorInfo? Check(string channel)
    {
        var bytes = Encoding.UTF8.GetBytes(channel);
        var fault = bytes.Length == 0 ? "is empty"
            : bytes.Length > MaxBytes ? $"has {bytes.Length} bytes, and PostgreSQL would cut it to {MaxBytes}, which is another channel's name"
            : bytes.Contains((byte)0) ? "holds a NUL character"
            : Encoding.UTF8.GetString(bytes) != channel ? "holds half of a surrogate pair"
            : null;
        return fault is null ? null : new ErrorInfo(ErrorKind.Usage, Outcome.NotRun, $"The channel's name {fault}.");
    }

    /// <summary>A script of one command for each channel, which the server runs as one transaction.</summary>
    public static string Script(string command, IEnumerable<string> channels) =>
        string.Join(';', channels.Select(channel => $"{command} \"{channel.Replace("\"", "\"\"", StringComparison.Ordinal)}\""));
}
