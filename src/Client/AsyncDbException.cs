using System.Data.Common;

namespace AsyncDb;

/// <summary>A request failed. <see cref="Kind"/> says why, and <see cref="Outcome"/> whether it changed anything.</summary>
public sealed class AsyncDbException : DbException, Functions.IHasErrorInfo
{
    private readonly Caller _site;

    internal AsyncDbException(ErrorInfo error, Caller site, Exception? inner = null)
        : base(null, inner) => (Info, _site) = (error, site);

    /// <summary>What went wrong.</summary>
    public ErrorKind Kind => Info.Kind;

    /// <summary>Whether the request took effect.</summary>
    public Outcome Outcome => Info.Outcome;

    /// <summary>The kind of constraint that was broken, read from the database's error code.</summary>
    /// <remarks>
    /// On SQLite a trigger's <c>raise</c> gives <see cref="Violation.None"/>, unless its text is SQLite's own
    /// "FOREIGN KEY constraint failed": then it cannot be told from <c>on delete restrict</c>.
    /// </remarks>
    public Violation Violation => Info.Violation;

    /// <summary>Whether the handle died with this error, or was dead already.</summary>
    public bool IsFatal => Info.IsFatal;

    /// <summary>The source file of the call.</summary>
    public string CallerFile => _site.File;

    /// <summary>The line of the call.</summary>
    public int CallerLine => _site.Line;

    /// <summary>The server's SQLSTATE; null on SQLite.</summary>
    public override string? SqlState => Info.SqlState;

    /// <summary>SQLite's extended result code, or another provider's error number; otherwise 0.</summary>
    public override int ErrorCode => Info.Code;

    /// <summary>Whether the cause may pass, as a lock or a lost connection does. Look at <see cref="Outcome"/> before trying again.</summary>
    public override bool IsTransient => Info.IsTransient;

    /// <summary>PostgreSQL's detail. It can quote values, and is therefore not part of <see cref="Message"/>.</summary>
    public string? Detail => Info.Detail;

    /// <summary>PostgreSQL's hint.</summary>
    public string? Hint => Info.Hint;

    /// <summary>The constraint that PostgreSQL names.</summary>
    public string? ConstraintName => Info.Constraint;

    /// <summary>The schema that PostgreSQL names.</summary>
    public string? SchemaName => Info.Schema;

    /// <summary>The table that PostgreSQL names.</summary>
    public string? TableName => Info.Table;

    /// <summary>The column that PostgreSQL names.</summary>
    public string? ColumnName => Info.Column;

    /// <summary>The character of the SQL at which the database found the error, counted from 1.</summary>
    public int? Position => Info.Position;

    /// <summary>The statement of a script, or the step of a batch, that failed, counted from 0.</summary>
    public int? StatementIndex => Info.StatementIndex;

    /// <summary>The row of <c>ExecManyAsync</c> that failed, counted from 0.</summary>
    public long? RowIndex => Info.RowIndex;

    /// <summary>For <see cref="ErrorKind.Function"/>, the exception as the worker saw it, with its stack trace.</summary>
    public string? WorkerStackTrace => Info.StackTrace;

    /// <summary>
    /// For a failed commit of <see cref="DbScope.AcrossAsync"/>, the databases that did commit, counted from 0; otherwise null.
    /// The inner exception tells the outcome on the one that failed.
    /// </summary>
    public IReadOnlyList<int>? CommittedDatabases { get; internal init; }

    /// <summary>The cause, the place of the call and, for a fatal error, the outcome.</summary>
    public override string Message => (IsFatal, Outcome) switch
    {
        // Put together on demand: a million queued requests share one cause.
        (true, Outcome.Unknown) => $"{Info.Message} This request{_site.Clause} may have taken effect.",
        (true, Outcome.NotRun) when Kind != ErrorKind.Connect => $"{Info.Message} This request{_site.Clause} had no effect.",
        _ => _site.File.Length == 0 ? Info.Message : $"{Info.Message} (Called from {_site}.)",
    };

    /// <summary>The stack trace, behind the worker's if there is one.</summary>
    public override string? StackTrace => WorkerStackTrace is null
        ? base.StackTrace
        : string.Join(Environment.NewLine, WorkerStackTrace, "--- End of the worker's stack trace ---", base.StackTrace);

    internal ErrorInfo Info { get; }

    ErrorInfo Functions.IHasErrorInfo.Info => Info;
}
