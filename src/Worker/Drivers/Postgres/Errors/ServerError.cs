using System.Globalization;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>An error or a notice, as the server sent it. Its texts may quote arguments.</summary>
internal sealed class ServerError
{
    private readonly string?[] _fields = new string?[128];

    public ServerError(MessageBody body)
    {
        for (var field = body.Byte(); field != 0; field = body.Byte())
        {
            _fields[field % _fields.Length] = body.String();
        }
    }

    /// <summary>Keeps as much of a notice that Npgsql has read as the log needs.</summary>
    public ServerError(PostgresNotice notice) =>
        (_fields['V'], _fields['C'], _fields['M'], _fields['W']) = (notice.InvariantSeverity, notice.SqlState, notice.MessageText, notice.Where);

    /// <summary>In English, whatever the server's language.</summary>
    public string Severity => _fields['V'] ?? _fields['S'] ?? "ERROR";

    /// <summary>The server closes the connection after it.</summary>
    public bool IsFatal => Severity is "FATAL" or "PANIC";

    public string SqlState => _fields['C'] ?? "XX000";

    public string Message => _fields['M'] ?? "";

    public string? Detail => _fields['D'];

    public string? Hint => _fields['H'];

    /// <summary>The functions that were running, or the line of a COPY.</summary>
    public string? Context => _fields['W'];

    public string? Schema => _fields['s'];

    public string? Table => _fields['t'];

    public string? Column => _fields['c'];

    public string? Constraint => _fields['n'];

    /// <summary>In code points of the statement's text, counted from 1.</summary>
    public int? Position => int.TryParse(_fields['P'], CultureInfo.InvariantCulture, out var position) ? position : null;

    public bool IsInClass(string sqlStateClass) => SqlState.StartsWith(sqlStateClass, StringComparison.Ordinal);
}
