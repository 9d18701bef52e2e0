using System.Data.Common;
using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers;

/// <summary>
/// One open connection to one kind of database. Its session's thread calls it, except where a member says otherwise. A failure is
/// a <see cref="RequestException"/>, or something that <see cref="Translate"/> knows.
/// </summary>
internal abstract class Driver(DriverSetup setup) : IDisposable
{
    /// <summary>The savepoint that makes a batch or a function all or nothing inside a larger transaction.</summary>
    public const string BlockSavepoint = "asyncdb_block";

    public DriverSetup Setup { get; } = setup;

    /// <summary>The <c>Driver</c> attribute.</summary>
    public abstract string Name { get; }

    /// <summary>The <c>Name</c> attribute: the file, or the database on the server.</summary>
    public virtual string DatabaseName => Connection.Database;

    public abstract SqlDialect Dialect { get; }

    public abstract DbConnection Connection { get; }

    /// <summary>As the database sees it. Asked several times for each request, so it must be cheap.</summary>
    public abstract TransactionState Transaction { get; }

    /// <summary>Whether the running request is in a hidden transaction with others, and nothing has yet spoiled that.</summary>
    public virtual bool SharesCommit => false;

    /// <summary>Whether any failed statement fails its whole transaction, as on PostgreSQL.</summary>
    public virtual bool ErrorsFailTransaction => false;

    /// <summary>Whether a part of the latest transaction may last although it was rolled back or lost.</summary>
    public bool MayKeepChanges => FunctionMayHaveCommitted || RollbackMayFallShort;

    /// <summary>One of the app's functions may have committed a transaction that it did not begin.</summary>
    public bool FunctionMayHaveCommitted { get; set; }

    /// <summary>Whether <see cref="Execute"/> flushes the outbox itself when a statement can have a lasting effect.</summary>
    public virtual bool FlushesBeforeEffects => false;

    /// <summary>A number that changes whenever this session writes; null if the driver cannot tell.</summary>
    public virtual long? WriteMark => null;

    /// <summary>Whether one of the app's SQL functions may have written during the query that ran last.</summary>
    public virtual bool FunctionMayHaveWritten => false;

    /// <summary>What a pool needs to know: <see cref="SessionStatus.Changed"/> and the flags after it.</summary>
    public virtual SessionStatus Marks { get; set; }

    /// <summary>Whether the name asks for a server that takes writes, and this one does not, as after a failover.</summary>
    public virtual bool IsOnWrongServer => false;

    /// <summary>Null where the steps of a batch go one by one.</summary>
    public virtual IStepSender? StepSender => null;

    /// <summary>Whether to cut trailing spaces from text cells.</summary>
    public bool ChopBlanks { get; set; }

    public abstract bool ReadOnly { get; set; }

    /// <summary>Attributes beyond the common ones.</summary>
    public virtual IEnumerable<SessionAttribute> Attributes => [];

    /// <summary>Named functions beyond <c>describe</c>, <c>quote</c> and <c>quote_identifier</c>.</summary>
    public virtual IEnumerable<DriverFunction> Functions => [];

    /// <summary>See <see cref="Guard"/>.</summary>
    protected virtual bool GuardsTransaction { get; set; }

    /// <summary>Whether the database itself may be unable to undo all of the latest transaction, as on MySQL.</summary>
    protected virtual bool RollbackMayFallShort => false;

    /// <summary>Called for each request that the session takes, but not for those that join its batch.</summary>
    public virtual void BeforeRequest(WorkerRequest request)
    {
    }

    /// <summary>Throws if the request was sent on an assumption that does not hold.</summary>
    public virtual void Admit(WorkerRequest request)
    {
    }

    /// <summary>Runs one statement, inside a region of the interrupter, and writes its result to <see cref="DriverSetup.Replies"/>.</summary>
    /// <param name="statement">The statement.</param>
    /// <param name="arguments">Matched to the script: parameter i is <c>arguments[statement.Slots[i]]</c>.</param>
    /// <param name="mayRecur">False keeps it clear of the cache: the app asked for that, or it is part of a long script and would push others out.</param>
    public abstract void Execute(SqlStatement statement, Arguments arguments, bool mayRecur);

    /// <summary>
    /// Runs a statement for each row and returns the rows affected. The session has opened a transaction or savepoint. An
    /// error without a <see cref="ErrorInfo.RowIndex"/> is put down to the row that was read last.
    /// </summary>
    public abstract long ExecuteMany(SqlStatement statement, ArgumentRows rows);

    /// <summary>Runs <c>copy ... from stdin</c>. Each row of <paramref name="data"/> is one blob. Returns the rows copied.</summary>
    public virtual long CopyIn(string sql, ArgumentRows data) => throw RequestException.Usage($"COPY needs PostgreSQL, and this is {Name}.");

    /// <summary>Whether the database would refuse this <c>copy ... from stdin</c> inside a savepoint.</summary>
    public virtual bool CopyRefusesSavepoint(string sql) => false;

    /// <summary>Runs <c>copy ... to stdout</c>, and writes a result whose rows are one blob each and whose count is the rows copied.</summary>
    public virtual void CopyOut(string sql) => throw RequestException.Usage($"COPY needs PostgreSQL, and this is {Name}.");

    /// <summary>May wait for a lock, and then obeys a cancel.</summary>
    public abstract void Begin(TransactionMode mode);

    /// <summary>May wait for a lock, and then obeys a cancel.</summary>
    public abstract void Commit();

    public virtual void Rollback() => Run("rollback");

    /// <summary>Runs one statement of the session's own, such as a savepoint. It is never interrupted.</summary>
    public abstract void Run(string sql);

    /// <summary>Proves that the database answers, also in a failed transaction.</summary>
    public abstract void Ping();

    /// <summary>Runs <c>listen</c> or <c>unlisten</c> commands, or none as a sign of life. Until another kind of request comes, notifications are sent as they arrive.</summary>
    public virtual void Listen(string sql) => throw RequestException.Usage($"LISTEN needs PostgreSQL, and this is {Name}.");

    /// <summary>Fails the open transaction as an error of the database's own would, if the driver can.</summary>
    public virtual void FailTransaction()
    {
    }

    /// <summary>Called once the SQL for connecting has run.</summary>
    public virtual void Connected()
    {
    }

    /// <summary>Describes a statement's columns without running it, and without harming an open transaction.</summary>
    public abstract ColumnDetails[] Describe(SqlStatement statement);

    /// <summary>A value as a literal.</summary>
    public abstract string Quote(object? value);

    public virtual string QuoteIdentifier(string name) => $"\"{name.Replace("\"", "\"\"", StringComparison.Ordinal)}\"";

    public virtual void CreateFunction(SqlFunction function) =>
        throw RequestException.Usage($"CreateFunction needs SQLite, and this is {Name}.");

    /// <summary>Runs <paramref name="first"/> together with requests that wait behind it, or returns false to have it run alone.</summary>
    public virtual bool TryRunBatch(WorkerRequest first, IBatchHost session) => false;

    /// <summary>If the running request is in a hidden transaction, throws, and has it run again in one of its own.</summary>
    public virtual void LeaveSharedCommit()
    {
    }

    /// <summary>
    /// Commits the requests that share a commit with the running one, which will run again. Called on another thread, while the
    /// session's own is in the app's code behind <see cref="BlockSavepoint"/>. It must not throw.
    /// </summary>
    public virtual void CommitEarlierRequests()
    {
    }

    /// <summary>Keeps the app's code from ending the transaction that is open now, where the driver can, until the region is disposed.</summary>
    public GuardRegion Guard()
    {
        var region = new GuardRegion(this, GuardsTransaction);
        GuardsTransaction |= SharesCommit || Transaction != TransactionState.None;
        return region;
    }

    /// <summary>If the app's code has tried to end the transaction under <see cref="Guard"/>, rolls that back and gives the error.</summary>
    /// <param name="hasFailed">Whether an error is being reported that may have ended the transaction by itself.</param>
    public virtual ErrorInfo? FindBreach(bool hasFailed) => null;

    /// <summary>Called when one of the app's functions first asks for <see cref="Connection"/>.</summary>
    public virtual void BeforeAppCode()
    {
    }

    /// <summary>Called when that function has ended, to repair what it may have left behind.</summary>
    public virtual void AfterAppCode()
    {
    }

    /// <summary>Called for each of the app's statements, to keep <see cref="Marks"/>.</summary>
    public virtual void NoteStatement(SqlStatement statement) => Marks |= statement.MayChangeSession ? SessionStatus.Changed : SessionStatus.None;

    /// <summary>Makes the session as new, outside a transaction. False if that takes a new connection.</summary>
    public virtual bool TryReset() => false;

    /// <summary>Where the database would end with this connection, another to an empty one of the same kind; otherwise null.</summary>
    public virtual Driver? OpenTwin() => null;

    /// <summary>Replaces the database of what <see cref="OpenTwin"/> gave with a copy of this one.</summary>
    public virtual void CopyInto(Driver twin) => throw new NotSupportedException();

    /// <summary>Describes an exception of the underlying provider; null for any other.</summary>
    public abstract ErrorInfo? Translate(Exception exception);

    /// <summary>See <see cref="Interrupter.Interrupt"/>. It must not throw.</summary>
    public abstract void Interrupt();

    /// <summary>
    /// Sees to it that no further write can last, though the session's thread does not stop. False if the driver cannot.
    /// Called on another thread. It must neither throw nor block.
    /// </summary>
    public virtual bool TryCutOff() => false;

    /// <summary>Closes the connection, which rolls back an open transaction.</summary>
    public abstract void Dispose();

    public readonly struct GuardRegion(Driver? driver, bool wasGuarded) : IDisposable
    {
        public void Dispose() => driver?.GuardsTransaction = wasGuarded;
    }
}
