using System.Data.Common;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>
/// A provider of which nothing is known. ADO.NET cannot tell what an error has done to a transaction: one database goes on,
/// one has rolled back, one will answer the commit with a silent rollback. So any error fails it.
/// </summary>
internal sealed class GenericDriver(DriverSetup setup, DbConnection connection) : ProviderDriver(setup, connection, ParameterStyle.Of(connection))
{
    private static readonly string[] StandardWords =
    [
        "abs", "all", "and", "any", "as", "avg", "by", "cast", "coalesce", "count", "else", "exists", "from", "in", "join", "lower", "max", "min",
        "not", "nullif", "on", "or", "over", "select", "substring", "sum", "then", "trim", "union", "upper", "using", "values", "when", "where",
    ];

    private DbTransaction? _transaction;
    private bool _hasFailed;
    private bool _mayKeepChanges;

    public override SqlDialect Dialect => SqlDialect.Generic;

    public override TransactionState Transaction => _transaction is null ? TransactionState.None : _hasFailed ? TransactionState.Failed : TransactionState.Open;

    public override bool ErrorsFailTransaction => true;

    protected override bool RollbackMayFallShort => _mayKeepChanges;

    public override bool ReadOnly
    {
        get => false;
        set => RefuseIfReadOnly(value);
    }

    protected override DbTransaction? Enlistment => _transaction;

    public override void Execute(SqlStatement statement, Arguments arguments, bool mayRecur)
    {
        if (statement.Kind < StatementKind.Begin)
        {
            base.Execute(statement, arguments, mayRecur);
            return;
        }

        Control(statement);
        Setup.Replies.BeginResult(ColumnSet.None);
        Setup.Replies.EndResult(0);
    }

    public override void Begin(TransactionMode mode)
    {
        RefuseIfReadOnly(mode.ReadOnly);
        _transaction = Guard(() => Connection.BeginTransaction(mode.Isolation));
        (_hasFailed, _mayKeepChanges) = (false, false);
    }

    public override void Commit()
    {
        _hasFailed = true;
        try
        {
            Guard(_transaction!.Commit);
        }
        catch (RequestException unclear) when (unclear.Error.Outcome == Outcome.Unknown)
        {
            _mayKeepChanges = true;
            throw;
        }

        EndTransaction();
    }

    public override void Rollback()
    {
        try
        {
            if (!HasEndedByItself())
            {
                Guard(_transaction!.Rollback);
            }

            EndTransaction();
        }
        catch (RequestException failure) when (!failure.Error.IsFatal)
        {
            // Closing the connection is the one sure way left to end the transaction.
            throw new RequestException(ProviderErrors.Lost(failure.Error with { Message = $"It was closed because a rollback failed. {failure.Message}" }));
        }
    }

    public override void Run(string sql) => Control(SqlScript.Parse(sql, Dialect, ArgumentStyle.None).Statements[0]);

    public override void AfterAppCode()
    {
        if (_transaction is not null && HasEndedByItself())
        {
            (_hasFailed, _mayKeepChanges) = (true, true);
        }
    }

    // With no catalog to ask, any call that is not one of standard SQL's may write.
    protected override bool MayWrite(SqlStatement query)
    {
        var words = WordsOf(query);
        for (var previous = words; words.Next(); previous = words)
        {
            var isCall = words.Kind == TokenKind.OpenParenthesis && previous.Kind is TokenKind.Word or TokenKind.Quoted;
            if (isCall && !ProviderStatements.IsAny(previous, StandardWords))
            {
                return true;
            }
        }

        return false;
    }

    // Some databases commit before DDL, and a procedure may commit on any.
    protected override void BeforeStatement(SqlStatement statement) => _mayKeepChanges |= _transaction is not null && statement.Kind == StatementKind.Standalone;

    protected override ErrorInfo? AfterStatement(SqlStatement statement, ErrorInfo? failure)
    {
        _hasFailed |= failure is not null || (_transaction is not null && HasEndedByItself());
        return failure is not null && statement.Kind == StatementKind.Standalone && ProviderStatements.RunsProgram(WordsOf(statement))
            ? failure with { Outcome = Outcome.Unknown }
            : failure;
    }

    // Transaction control in SQL goes through the provider's own calls, or the provider and the database would disagree.
    private void Control(SqlStatement statement)
    {
        var words = WordsOf(statement);
        while (words.Next() && ProviderStatements.IsAny(words, "transaction", "tran", "work", "to", "savepoint"))
        {
        }

        if (statement.Kind >= StatementKind.Savepoint)
        {
            ControlSavepoint(statement, words);
        }
        else if (words.Kind != TokenKind.End)
        {
            throw RequestException.Usage($"With {Name}, begin, commit and rollback take no options in SQL. Begin a scope to choose an isolation level.");
        }
        else if (statement.Kind == StatementKind.Begin)
        {
            Begin(_transaction is null ? TransactionMode.Plain(willWrite: false) : throw RequestException.Usage("A transaction is open already. Commit it or roll it back first."));
        }
        else if (statement.Kind == StatementKind.Commit)
        {
            RequireTransaction("commit");
            Commit();
        }
        else if (_transaction is not null)
        {
            Rollback();
        }
    }

    private void ControlSavepoint(SqlStatement statement, SqlLexer name)
    {
        var transaction = RequireTransaction("hold a savepoint");
        _hasFailed = true;
        if (transaction.SupportsSavepoints && name.Kind == TokenKind.Word)
        {
            Action<string> call = statement.Kind switch
            {
                StatementKind.Savepoint => transaction.Save,
                StatementKind.Release => transaction.Release,
                _ => transaction.Rollback,
            };
            Guard(() => call(statement.Text[name.Start..name.End].ToLowerInvariant()));
        }
        else
        {
            Send(statement.Text);
        }

        _hasFailed = false;
    }

    private DbTransaction RequireTransaction(string purpose) => _transaction ?? throw RequestException.Usage($"There is no transaction to {purpose}.");

    // By custom, a transaction that is over has no connection, or refuses to tell.
    private bool HasEndedByItself()
    {
        try
        {
            return _transaction!.Connection is null;
        }
        catch (InvalidOperationException)
        {
            return true;
        }
    }

    private void EndTransaction()
    {
        var ended = _transaction!;
        _transaction = null;
        Guard(ended.Dispose);
    }

    private void RefuseIfReadOnly(bool readOnly)
    {
        if (readOnly)
        {
            throw RequestException.Usage($"ADO.NET has no way to make {Name} read-only. Use a setting of the provider's connection string.");
        }
    }
}
