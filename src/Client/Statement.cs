using AsyncDb.Sql;

namespace AsyncDb;

/// <summary>SQL, one statement or a script, with how to run it. A string converts to it.</summary>
/// <param name="Sql">The text, with placeholders for the arguments.</param>
public readonly record struct Statement(string Sql)
{
    /// <summary>
    /// How long the request may take, counted from the call. It is then cancelled and fails with
    /// <see cref="ErrorKind.Timeout"/>; the handle lives on.
    /// </summary>
    public TimeSpan? Timeout { get; init; }

    /// <summary>Whether running it twice does no harm. It may then be pipelined on PostgreSQL, and retried by a pool.</summary>
    public bool Idempotent { get; init; }

    /// <summary>
    /// Whether it is prepared anew for each run, and neither taken from nor kept in the statement cache. PostgreSQL then plans it for
    /// the values at hand, which helps where a few values match far more rows than the others. That costs a round trip.
    /// </summary>
    public bool PlanEachTime { get; init; }

    /// <summary>The SQLSTATE codes after which a pool runs it again.</summary>
    public IReadOnlyCollection<string>? RetryOnSqlStates { get; init; }

    /// <summary>How often a pool may run it again, instead of the pool's own limit.</summary>
    public int? MaxRetries { get; init; }

    /// <summary>Set if it came from a <see cref="BoundSql"/>, whose final text depends on the database.</summary>
    internal SqlTemplate? Template { get; init; }

    /// <summary>Makes a statement with no options.</summary>
    /// <param name="sql">The text.</param>
    public static implicit operator Statement(string sql) => new(sql);
}
