using System.Data;
using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using System.Text.RegularExpressions;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>Describes what a provider throws.</summary>
internal static partial class ProviderErrors
{
    private const int ShortestHiddenText = 4;

    /// <summary>Only a <see cref="DbException"/> shows that the database refused; these three come from binding an argument.</summary>
    public static ErrorInfo From(Exception exception) => exception switch
    {
        RequestException known => known.Error,
        DbException refusal => new(ErrorKind.Database, Outcome.Failed, refusal.Message)
        {
            SqlState = refusal.SqlState,
            Code = NumberOf(refusal),
            IsTransient = refusal.IsTransient,
        },
        NotSupportedException or InvalidCastException or ArgumentException => new(ErrorKind.Usage, Outcome.Failed, exception.Message),
        _ => new(ErrorKind.Database, Outcome.Unknown, $"The provider threw {exception.GetType()}: {exception.Message}"),
    };

    public static ErrorInfo Lost(ErrorInfo cause) => cause with
    {
        Kind = ErrorKind.ConnectionLost,
        Outcome = Outcome.Unknown,
        IsFatal = true,
        IsTransient = true,
        IsCancellation = false,
        Message = $"The connection to the database was lost. {cause.Message}",
    };

    public static bool IsOpen(DbConnection connection) => (connection.State & ConnectionState.Open) != 0;

    /// <summary>Moves a message that repeats an argument to <see cref="ErrorInfo.Detail"/>, and leaves the rest of it.</summary>
    public static ErrorInfo WithoutArguments(ErrorInfo error, DbCommand command)
    {
        if (command.Parameters.Count == 0)
        {
            return error;
        }

        var message = QuotedValue().Replace(error.Message, match => $"'{(match.Groups["sql"].Success ? OwnStart(match.Groups["text"].Value, command.CommandText) : "")}...'");
        foreach (DbParameter parameter in command.Parameters)
        {
            if (parameter.Value is string { Length: >= ShortestHiddenText } text && !command.CommandText.Contains(text, StringComparison.Ordinal))
            {
                message = message.Replace(text, "...", StringComparison.Ordinal);
            }
        }

        return message == error.Message ? error : error with { Message = message, Detail = error.Message };
    }

    // A syntax error quotes the SQL with the arguments filled in. Up to the first of them it is the app's own text.
    private static string OwnStart(string quoted, string sql)
    {
        var length = 0;
        while (length < quoted.Length && sql.AsSpan().Contains(quoted.AsSpan(0, length + 1), StringComparison.Ordinal))
        {
            length++;
        }

        return quoted[..length];
    }

    [UnconditionalSuppressMessage("Trimming", "IL2075", Justification = "Without the property the error merely has no number.")]
    private static int NumberOf(DbException error) =>
        error.Data["Server Error Code"] as int? ?? error.GetType().GetProperty("Number")?.GetValue(error) as int? ?? Math.Max(error.ErrorCode, 0);

    // Where MySQL's messages quote a value, which may be cut short or escaped.
    [GeneratedRegex(@"(?<=entry |value:? |value of |(?<sql>near |range in ))('(?<text>.*)'(?= for (key|column|function) | at line )|'(?<text>.*)'$)", RegexOptions.Singleline)]
    private static partial Regex QuotedValue();
}
