using System.Data;
using System.Data.Common;
using System.Globalization;
using System.Text;
using AsyncDb.Protocol;
using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>
/// MySQL and MariaDB. They end a transaction by themselves, with a commit before DDL and a rollback after a deadlock, and
/// ADO.NET does not show it. So the server is asked, by way of savepoints, which last only as long as their transaction.
/// </summary>
internal sealed class MySqlDriver : ProviderDriver
{
    private const string Mark = "asyncdb_mark";
    private const int SyntaxError = 1064;
    private const int IncompleteRollback = 1196;
    private const int NoSuchSavepoint = 1305;
    private const int Interrupted = 1317;

    private readonly TablesWithoutRollback _tables;
    private bool _isOpen;
    private bool _mayKeepChanges;
    private bool _isMarked;
    private bool _wasBegunByRequest;

    // With autocommit off on the server, the next transaction starts as soon as one ends.
    private bool _mayChain = true;

    public MySqlDriver(DriverSetup setup, DbConnection connection)
        : base(setup, connection, ParameterStyle.AtSign)
    {
        _tables = new TablesWithoutRollback(sql => Send(sql));

        // The server would drop a connection whose stream the app has left unread for a minute.
        Send("set autocommit = 1, net_write_timeout = 31536000");
    }

    public override SqlDialect Dialect => SqlDialect.MySql;

    public override TransactionState Transaction => _isOpen ? TransactionState.Open : TransactionState.None;

    protected override bool RollbackMayFallShort => _mayKeepChanges;

    public override bool ReadOnly
    {
        get => Send("show session variables where variable_name in ('transaction_read_only', 'tx_read_only')", column: 1).Contains("ON");
        set => Send(_isOpen
            ? throw RequestException.Usage("ReadOnly cannot change inside a transaction. Commit or roll back first.")
            : $"set session transaction read {(value ? "only" : "write")}");
    }

    public override IEnumerable<DriverFunction> Functions =>
        [new("last_insert_id", 0, 0, _ => Send("select last_insert_id()")[0]) { InsteadOnPool = "select it in the same script as the insert" }];

    public override void Begin(TransactionMode mode)
    {
        if (mode.Isolation != IsolationLevel.Unspecified)
        {
            Send("set transaction isolation level " + mode.Isolation switch
            {
                IsolationLevel.ReadUncommitted => "read uncommitted",
                IsolationLevel.ReadCommitted => "read committed",
                IsolationLevel.RepeatableRead or IsolationLevel.Snapshot => "repeatable read",
                IsolationLevel.Serializable => "serializable",
                var other => throw RequestException.Usage($"MySQL has no isolation level {other}."),
            });
        }

        Send(mode.ReadOnly ? "start transaction read only" : "start transaction");
        NoteBegin();
        _wasBegunByRequest = true;
    }

    public override void Commit()
    {
        Send("commit");
        NoteEnd();
    }

    public override void Rollback()
    {
        Run("rollback");
        NoteEnd();
    }

    public override void Run(string sql)
    {
        Send(sql);
        if (sql.StartsWith("rollback", StringComparison.Ordinal))
        {
            NoteRollback();
        }
    }

    public override string QuoteIdentifier(string name) => $"`{name.Replace("`", "``", StringComparison.Ordinal)}`";

    public override void NoteStatement(SqlStatement statement)
    {
        base.NoteStatement(statement);
        if (statement.Text.Contains(":=", StringComparison.Ordinal) || statement.Text.Contains("get_lock", StringComparison.OrdinalIgnoreCase))
        {
            Marks |= SessionStatus.Changed;
        }
    }

    public override void BeforeAppCode() => MarkTransaction();

    public override void AfterAppCode() => CheckMark();

    protected override bool MayWrite(SqlStatement query) => _tables.MayRunStoredCode([query]);

    // Hexadecimal means the same with and without NO_BACKSLASH_ESCAPES.
    protected override string QuoteText(string text) =>
        text.AsSpan().ContainsAny('\\', '\0') ? $"_utf8mb4 X'{Convert.ToHexString(Encoding.UTF8.GetBytes(text))}'" : base.QuoteText(text);

    // A shutdown, a killed connection, and one that was idle for too long.
    protected override bool EndsConnection(ErrorInfo error) => error.Code is 1053 or 1927 or 4031 || base.EndsConnection(error);

    protected override Violation ViolationOf(ErrorInfo error) => Violations.OfMySql(error.Code, error.SqlState);

    protected override void BeforeStatement(SqlStatement statement)
    {
        if (_isOpen && (statement.Kind == StatementKind.Begin || CommitsImplicitly(WordsOf(statement))))
        {
            throw RequestException.Usage("MySQL would commit the open transaction before this statement, so it was not run. Run it outside a transaction, with AutoCommit on.");
        }

        // A query can write through a function.
        if (_isOpen && statement.Kind < StatementKind.Begin)
        {
            _tables.NoteWrite(statement);
        }

        if (statement.Kind == StatementKind.Standalone)
        {
            MarkTransaction();
        }
    }

    protected override ErrorInfo? AfterStatement(SqlStatement statement, ErrorInfo? failure)
    {
        if (statement.Kind == StatementKind.Standalone)
        {
            return AfterStandalone(statement, failure);
        }

        if (failure is null ? statement.Kind is StatementKind.Rollback or StatementKind.RollbackTo : _isOpen && failure.SqlState == "40001")
        {
            NoteRollback();
        }

        if (failure is null && statement.Kind == StatementKind.Begin)
        {
            NoteBegin();
        }
        else if (_isOpen && (failure is not null || statement.Kind is StatementKind.Commit or StatementKind.Rollback))
        {
            _isOpen = AskIsOpen();
        }

        // The server takes back a write that fails or is interrupted, in the engines that can.
        var wasRefused = failure is { Kind: ErrorKind.Database, Code: not (0 or SyntaxError) } && (!failure.IsCancellation || failure.Code == Interrupted);
        return wasRefused && statement.Kind < StatementKind.Begin
            ? failure! with { Outcome = _tables.AreReachedBy([statement]) ? Outcome.Unknown : Outcome.Failed }
            : failure;
    }

    private static bool CommitsImplicitly(SqlLexer words)
    {
        if (words.Skip("create") || words.Skip("drop"))
        {
            _ = words.Skip("or") && words.Skip("replace");
            return !words.Is("temporary") && !words.Is("prepare");
        }

        return ProviderStatements.IsAny(words, "alter", "rename", "truncate", "grant", "revoke", "lock", "check", "optimize", "repair", "flush", "install", "uninstall")
            || (words.Skip("analyze") && words.Is("table"));
    }

    private ErrorInfo? AfterStandalone(SqlStatement statement, ErrorInfo? failure)
    {
        var words = WordsOf(statement);
        var runsProgram = ProviderStatements.RunsProgram(words);

        // Plain DDL starts no transaction, and asking would replace the warnings that the app may want to see.
        if ((_isOpen || _mayChain || runsProgram || !CommitsImplicitly(words)) && !CheckMark())
        {
            return EndedTransaction(failure);
        }

        var hasParts = runsProgram || words.Is("load") || (words.Is("drop") && ProviderStatements.Holds(words, TokenKind.Comma));
        return failure is not null && hasParts ? failure with { Outcome = Outcome.Unknown } : failure;
    }

    private static ErrorInfo EndedTransaction(ErrorInfo? failure) => (failure ?? new(ErrorKind.TransactionAborted, Outcome.Unknown, string.Empty)) with
    {
        Outcome = Outcome.Unknown,
        Message = $"{failure?.Message} The statement ended the open transaction, and may have committed it.".TrimStart(),
    };

    private void MarkTransaction() => _isMarked = _isOpen && TryMark();

    /// <summary>Finds the state after code that may have done anything. False if that ended a transaction which the app had begun.</summary>
    private bool CheckMark()
    {
        var wasMarked = _isMarked;
        (_isMarked, _mayChain) = (false, true);
        if (!_isOpen)
        {
            _isOpen = AskIsOpen();
        }
        else if (wasMarked ? !TryRelease() : !AskIsOpen())
        {
            // A transaction that it began in place of the app's is not one that the app can reason about.
            Rollback();
            _mayKeepChanges = true;
            return false;
        }

        return true;
    }

    private bool AskIsOpen()
    {
        var isOpen = !TryMark() || TryRelease();
        _mayChain &= isOpen;
        return isOpen;
    }

    // Refused only inside a transaction: one that has used an Aria table, say.
    private bool TryMark() => Ask($"savepoint {Mark}") == 0;

    private bool TryRelease() => Ask($"release savepoint {Mark}") != NoSuchSavepoint;

    /// <summary>Returns the server's error number, or 0. If the question cannot even be put, the session cannot go on.</summary>
    private int Ask(string sql)
    {
        try
        {
            Send(sql);
            return 0;
        }
        catch (RequestException failure) when (!failure.Error.IsFatal)
        {
            return failure.Error.Code != 0
                ? failure.Error.Code
                : throw new RequestException(ProviderErrors.Lost(failure.Error with { Message = $"It was closed because its state is unknown. {failure.Message}" }));
        }
    }

    private void NoteBegin()
    {
        (_isOpen, _mayKeepChanges, _wasBegunByRequest) = (true, false, false);
        _tables.BeginTransaction();
    }

    private void NoteEnd()
    {
        _isOpen = _mayChain && AskIsOpen();

        // SQL that turned autocommit off must not outlast the scope, or the pool's request, that it ran in.
        if (_isOpen && (_wasBegunByRequest || Setup.Interrupter.Current is { IsShared: true }))
        {
            Send("set autocommit = 1");
            _isOpen = AskIsOpen();
        }

        _wasBegunByRequest = false;
        _tables.BeginTransaction();
    }

    // The warning also covers what a trigger or procedure wrote.
    private void NoteRollback() => _mayKeepChanges |= _tables.HasWrites
        && (Send("show warnings", column: 1).Exists(code => Convert.ToInt32(code, CultureInfo.InvariantCulture) == IncompleteRollback) || _tables.AreInTransaction);
}
