using System.Data;
using System.Data.Common;
using System.Globalization;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>Runs statements on any ADO.NET provider. What they do to the transaction is a subclass's to know.</summary>
internal abstract class ProviderDriver : Driver
{
    private readonly CommandCanceller _canceller = new();
    private readonly ResultCopier _copier;
    private readonly ParameterStyle _style;
    private SqlStatement? _last;

    protected ProviderDriver(DriverSetup setup, DbConnection connection, ParameterStyle style)
        : base(setup) => (Connection, _style, _copier) = (connection, style, new ResultCopier(this));

    public sealed override DbConnection Connection { get; }

    /// <summary>The namespace of the provider's connection, such as <c>MySqlConnector</c>.</summary>
    public sealed override string Name => Connection.GetType().Namespace ?? Connection.GetType().Name;

    /// <summary>What commands must be enlisted in.</summary>
    protected virtual DbTransaction? Enlistment => null;

    public static ProviderDriver Open(DriverSetup setup)
    {
        var settings = setup.Settings;
        var factory = ProviderFactories.Find(settings.ProviderType ?? string.Empty);
        var connection = ProviderConnector.Open(factory, settings.ConnectionString, settings.DisplayName);
        return connection.GetType().Name == "MySqlConnection" ? new MySqlDriver(setup, connection) : new GenericDriver(setup, connection);
    }

    public override void Execute(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        _last = null;
        using var command = CreateCommand(statement, out var slots);
        Bind(command, slots, arguments);
        long affected = 0;
        Attempt(statement, command, mayStop =>
        {
            using var reader = command.ExecuteReader();
            var rows = _copier.Copy(reader, mayStop ? Setup.Interrupter.InterruptNow : static () => { });
            reader.Close();

            // MariaDB does not count a write that returns rows.
            affected = CountsRows(statement) ? Math.Max(reader.RecordsAffected, statement.Kind == StatementKind.Write && Dialect == SqlDialect.MySql ? rows : 0) : 0;
        });
        if (_copier.Failure is { } incomplete)
        {
            var consequence = statement.Kind != StatementKind.Query ? "The statement itself ran to its end."
                : MayWrite(statement) ? "A function that the query calls may have written."
                : null;
            throw new RequestException(consequence is null
                ? incomplete with { Outcome = Outcome.Failed }
                : incomplete with { Outcome = Outcome.Unknown, Message = $"{incomplete.Message} {consequence}" });
        }

        Setup.Replies.EndResult(affected);
        _last = statement;
    }

    public sealed override long ExecuteMany(SqlStatement statement, ArgumentRows rows)
    {
        using var command = CreateCommand(statement, out var slots);
        long affected = 0;
        while (rows.MoveNext())
        {
            Bind(command, slots, rows.Current);
            Attempt(statement, command, _ => affected += Math.Max(command.ExecuteNonQuery(), 0));
        }

        return CountsRows(statement) ? affected : 0;
    }

    /// <summary>A refusal of the statement proves the connection as well as its result does.</summary>
    public sealed override void Ping()
    {
        try
        {
            Send("select 1");
        }
        catch (RequestException refusal) when (refusal.Error is { IsFatal: false, Outcome: Outcome.Failed })
        {
        }
    }

    public sealed override ColumnDetails[] Describe(SqlStatement statement)
    {
        IEnumerable<DbColumn>? schema = statement == _last ? _copier.Schema : null;
        if (schema is null)
        {
            // Providers run a write even when they are asked for its columns alone.
            using var command = statement.Kind == StatementKind.Query
                ? CreateCommand(statement, out _)
                : throw RequestException.Usage($"With {Name}, only a query can be described without running it.");
            foreach (DbParameter parameter in command.Parameters)
            {
                parameter.Value = Dialect == SqlDialect.MySql ? 0 : DBNull.Value;
            }

            Attempt(statement, command, _ =>
            {
                using var reader = command.ExecuteReader(CommandBehavior.SchemaOnly);
                schema = reader.GetColumnSchema();
            });
        }

        return [.. (schema ?? []).Select(DetailsOf)];
    }

    public sealed override string Quote(object? value) => value switch
    {
        null => "NULL",
        string or char => QuoteText(value.ToString()!),
        byte[] bytes => $"X'{Convert.ToHexString(bytes)}'",
        bool flag => flag ? "TRUE" : "FALSE",
        Guid guid => $"'{guid}'",
        DateTime time => time.ToString(@"\'yyyy-MM-dd HH:mm:ss.FFFFFFF\'", CultureInfo.InvariantCulture),
        DateOnly date => date.ToString(@"\'yyyy-MM-dd\'", CultureInfo.InvariantCulture),
        TimeOnly time => time.ToString(@"\'HH:mm:ss.FFFFFFF\'", CultureInfo.InvariantCulture),

        // A minus before a negative number would start a comment.
        IConvertible number when double.IsFinite(number.ToDouble(CultureInfo.InvariantCulture)) && number.ToString(CultureInfo.InvariantCulture) is var text =>
            text[0] == '-' ? $"({text})" : text,
        _ => throw RequestException.Usage($"With {Name}, this {value.GetType().Name} has no literal. Pass it as an argument."),
    };

    public sealed override ErrorInfo? Translate(Exception exception) => exception is DbException ? Describe(exception) : null;

    public sealed override void Interrupt() => _canceller.Cancel();

    public sealed override void Dispose()
    {
        try
        {
            // Closing only tells the server to go. After a rollback the locks are free when the handle is.
            if (Transaction != TransactionState.None && ProviderErrors.IsOpen(Connection) && Setup.Replies.LastError is not { IsFatal: true })
            {
                Rollback();
            }
        }
        catch (RequestException)
        {
            // The server rolls back by itself.
        }

        Connection.Dispose();
    }

    protected virtual string QuoteText(string text) =>
        text.AsSpan().ContainsAny('\\', '\0')
            ? throw RequestException.Usage($"Databases differ over a backslash or NUL in a literal, so with {Name} such text cannot be quoted. Pass it as an argument.")
            : $"'{text.Replace("'", "''", StringComparison.Ordinal)}'";

    /// <summary>Called before a statement is sent. Throws if it may not run.</summary>
    protected abstract void BeforeStatement(SqlStatement statement);

    /// <summary>Notes what a statement did to the transaction. Returns the error to report, given its <paramref name="failure"/> if any.</summary>
    protected abstract ErrorInfo? AfterStatement(SqlStatement statement, ErrorInfo? failure);

    /// <summary>Whether a query that the database did not refuse may have written, as through a function.</summary>
    protected abstract bool MayWrite(SqlStatement query);

    /// <summary>Whether the server has closed the connection, though the provider may not have noticed.</summary>
    protected virtual bool EndsConnection(ErrorInfo error) => error.SqlState is ['0', '8', '0', ..];

    protected virtual Violation ViolationOf(ErrorInfo error) => Violations.OfSqlState(error.SqlState);

    protected SqlLexer WordsOf(SqlStatement statement) => statement.FirstWord(Dialect);

    /// <summary>Runs SQL of the driver's own, which is never interrupted, and gives one column of its rows.</summary>
    protected List<object> Send(string sql, int column = 0) => Guard(() =>
    {
        using var command = CreateCommand();
        command.CommandText = sql;
        using var reader = command.ExecuteReader();
        List<object> values = [];
        while (reader.Read())
        {
            values.Add(reader.GetValue(column));
        }

        return values;
    });

    /// <summary>Calls the provider, which may throw anything.</summary>
    protected T Guard<T>(Func<T> call)
    {
        try
        {
            return call();
        }
        catch (Exception exception) when (exception is not (RequestException or OutOfMemoryException))
        {
            throw new RequestException(Describe(exception));
        }
    }

    protected void Guard(Action call) => Guard(() =>
    {
        call();
        return true;
    });

    private static ColumnDetails DetailsOf(DbColumn column) =>
        new(column.ColumnName, column.DataTypeName ?? string.Empty, column.AllowDBNull, column.NumericPrecision, column.NumericScale)
        {
            Catalog = column.BaseCatalogName,
            Schema = column.BaseSchemaName,
            Table = column.BaseTableName,
            Column = column.BaseColumnName,
            IsDeclaredNotNull = !column.AllowDBNull,
            IsKey = column.IsKey,
            IsUnique = column.IsUnique,
            IsAutoIncrement = column.IsAutoIncrement,
        };

    private void Attempt(SqlStatement statement, DbCommand command, Action<bool> run)
    {
        var (interrupter, before) = (Setup.Interrupter, Transaction);
        var isRead = statement.Kind == StatementKind.Query;
        var mayStop = isRead && (before == TransactionState.None || !ErrorsFailTransaction);
        ErrorInfo? failure = null;
        using (interrupter.Allow(mayStop))
        {
            BeforeStatement(statement);
            _canceller.Watch(command);
            try
            {
                run(mayStop);
            }
            catch (Exception exception) when (exception is not OutOfMemoryException)
            {
                failure = ProviderErrors.WithoutArguments(Describe(exception), command);
            }
            finally
            {
                _canceller.Forget();
            }
        }

        // A query that was told to stop may end early without an error, as MySQL's sleep() does.
        if (_canceller.HasCancelled && (failure is { IsFatal: false } || (failure is null && isRead)))
        {
            var hadNoEffect = isRead && (failure is not null || !MayWrite(statement));
            failure = Interrupter.Cancellation(hadNoEffect ? Outcome.Failed : Outcome.Unknown) with { Code = failure?.Code ?? 0 };
        }

        failure = failure is { IsFatal: true } ? failure : AfterStatement(statement, failure);
        var rowsWereLeft = failure is { IsCancellation: true } && !interrupter.IsCancelled && Transaction == before;
        if (failure is not null && !rowsWereLeft)
        {
            throw new RequestException(failure);
        }
    }

    private ErrorInfo Describe(Exception exception)
    {
        var error = ProviderErrors.From(exception);
        error = exception is DbException ? error with { Violation = ViolationOf(error) } : error;
        return error.IsFatal || (ProviderErrors.IsOpen(Connection) && !EndsConnection(error)) ? error : ProviderErrors.Lost(error);
    }

    private bool CountsRows(SqlStatement statement) => statement.Kind == StatementKind.Write
        || (statement.Kind == StatementKind.Standalone && !ProviderStatements.IsAny(WordsOf(statement), "create", "alter", "drop", "truncate", "set"));

    private void Bind(DbCommand command, int[] slots, Arguments arguments) => Guard(() => ParameterStyle.Bind(command, slots, arguments));

    private DbCommand CreateCommand(SqlStatement statement, out int[] slots)
    {
        var command = Guard(CreateCommand);
        slots = Guard(() => _style.Apply(command, statement));
        return command;
    }

    private DbCommand CreateCommand()
    {
        var command = Connection.CreateCommand();
        command.CommandTimeout = 0;
        command.Transaction = Enlistment;
        return command;
    }
}
