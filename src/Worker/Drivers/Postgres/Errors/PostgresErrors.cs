using AsyncDb.Sql;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Turns what the server said, or its silence, into a request's error.</summary>
internal static class PostgresErrors
{
    private const string ArrayAdvice = "A list is one array argument. For 'in (?)' write '= any(?)', and for 'not in (?)' write '<> all(?)'.";

    public static ErrorInfo From(ServerError error, SqlStatement? statement, Redactor? redactor = null)
    {
        var message = redactor?.HideInMessage(error) ?? error.Message;
        var aborted = error.SqlState == PostgresErrorCodes.InFailedSqlTransaction;
        string?[] details = [message == error.Message ? null : error.Message, error.Detail, error.Context];
        var needsArrayAdvice = statement is not null && IsListAfterIn(error, statement);
        message = needsArrayAdvice ? $"{message}. {ArrayAdvice}" : message;
        return new ErrorInfo(aborted ? ErrorKind.TransactionAborted : ErrorKind.Database, aborted ? Outcome.NotRun : Outcome.Failed, message)
        {
            SqlState = error.SqlState,
            Violation = Violations.OfSqlState(error.SqlState),
            IsTransient = new PostgresException("", error.Severity, error.Severity, error.SqlState).IsTransient,
            Detail = string.Join('\n', details.OfType<string>()) is { Length: > 0 } detail ? detail : null,
            Hint = needsArrayAdvice ? ArrayAdvice : error.Hint is { } hint && redactor is not null ? redactor.Hide(hint, error) : error.Hint,
            Constraint = error.Constraint,
            Schema = error.Schema,
            Table = error.Table,
            Column = error.Column,
            Position = error.Position is { } position && statement is not null ? PositionInScript(statement, position) : null,
        };
    }

    /// <summary>For a command that one of the app's functions ran through Npgsql.</summary>
    public static ErrorInfo From(PostgresException error) => new(ErrorKind.Database, Outcome.Failed, error.MessageText)
    {
        SqlState = error.SqlState,
        Violation = Violations.OfSqlState(error.SqlState),
        IsTransient = error.IsTransient,
        Detail = error.Detail,
        Hint = error.Hint,
        Constraint = error.ConstraintName,
        Schema = error.SchemaName,
        Table = error.TableName,
        Column = error.ColumnName,
    };

    public static ErrorInfo Lost(LinkLostException loss, bool mayHaveCommitted)
    {
        var effect = mayHaveCommitted ? "The request may have taken effect." : "The request had no effect, and an open transaction is rolled back.";
        var message = $"The connection to PostgreSQL was lost: {loss.Message.TrimEnd('.')}. {effect}";
        return new ErrorInfo(ErrorKind.ConnectionLost, mayHaveCommitted ? Outcome.Unknown : Outcome.NotRun, message)
        {
            IsFatal = true,
            IsTransient = true,
            SqlState = loss.SqlState ?? PostgresErrorCodes.ConnectionFailure,
        };
    }

    // In every language the message spells the operands' types.
    private static bool IsListAfterIn(ServerError error, SqlStatement statement) =>
        error.SqlState == PostgresErrorCodes.UndefinedFunction && error.Message.Contains("[]", StringComparison.Ordinal)
        && StatementWords.HasLoneParameterAfterIn(statement);

    // The server counts code points, .NET counts UTF-16 units.
    private static int PositionInScript(SqlStatement statement, int position)
    {
        var offset = 0;
        for (; position > 1 && offset < statement.Text.Length; position--)
        {
            offset += char.IsHighSurrogate(statement.Text[offset]) ? 2 : 1;
        }

        return statement.OffsetInScript(offset) + 1;
    }
}
