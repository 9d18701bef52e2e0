using System.Diagnostics;
using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Knows whether a plain query can tell that it shares a transaction. Its words call no function, so the catalog has to rule
/// out one behind them: in a view, a policy, a foreign table, an operator, a cast, or written as if it were a column.
/// </summary>
internal sealed class SharingCheck
{
    // Asking pays only for a query that is often in company.
    private const int RunsBeforeAsking = 8;

    // With more, the guards would cost what a group saves.
    private const int MaxUserOperators = 200;

    // How long a refusal stands. Consent stands until the guard fails.
    private static readonly TimeSpan AskAgainAfter = TimeSpan.FromSeconds(1);
    private static readonly string[] TransactionTimes = ["current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"];

    // In a from list these give one value, and "x.f" then calls any function f on it.
    private static readonly string[] Scalars = ["coalesce", "user", "current_user", "session_user", "system_user", "current_role", "current_schema", "current_catalog"];

    // The operators that a plain query can use, also through like and similar to.
    private static readonly string UserOperators = $"pg_catalog.pg_operator o where oid >= {Oid.FirstOfUsers} and oprname ~ '^([=<>!*]+|!?~~?[*]?)$'";

    // What a serializable transaction has read counts only once it commits, and an older snapshot would not show the guard a new view.
    // Conditions and limits get assignment casts too.
    private static readonly string SessionObstacles = $"""
        select where pg_catalog.current_setting('transaction_isolation') <> 'read committed'
        union all {CatalogWatch.Obstacle}
        union all select from {UserOperators} and (select provolatile from pg_catalog.pg_proc p where p.oid = o.oprcode) <> 'i'
        union all select from pg_catalog.pg_cast c where oid >= {Oid.FirstOfUsers} and castcontext <> 'e'
            and (select provolatile from pg_catalog.pg_proc p where p.oid = c.castfunc) <> 'i'
        """;

    private readonly string? _question;
    private long _askedAt;
    private int _runs;

    public SharingCheck(SqlStatement query, string preparedName, string guardName)
    {
        if (NamesIn(query) is { } names)
        {
            // The last part fails on a server that lacks the counts, or denies them to this user.
            _question = $"""
                {NameObstacles(names)} union all {SessionObstacles} union all (select from {UserOperators} offset {MaxUserOperators})
                union all {ArgumentObstacles(preparedName)}
                union all select from ({CatalogWatch.Counts}) counts where counts is null
                """;
            Guard = GuardAgainst(NameObstacles(names), guardName);
        }
    }

    /// <summary>Asks again about the query's names in each group, since another session can change what they stand for. Set if it <see cref="Allows"/>.</summary>
    public Guard? Guard { get; }

    public bool Allows { get; private set; }

    /// <summary>Makes the guard for what does not depend on the query, which a group needs only once.</summary>
    public static Guard NewSessionGuard(string name) => GuardAgainst(SessionObstacles, name);

    /// <summary>Counts a run that could have used the answer.</summary>
    public bool IsDue() =>
        _question is not null && !Allows && (_askedAt == 0 || Stopwatch.GetElapsedTime(_askedAt) > AskAgainAfter) && ++_runs >= RunsBeforeAsking;

    public void Ask(ServerLink link)
    {
        List<string?[]> obstacles = [];
        (_askedAt, _runs) = (Stopwatch.GetTimestamp(), 0);
        Allows = link.Query(_question!, obstacles) is null && obstacles.Count == 0;
    }

    /// <summary>Called when the guard has failed, or may not have run.</summary>
    /// <param name="pauses">It counts as a refusal. Otherwise the next run asks.</param>
    public void Doubt(bool pauses)
    {
        (Allows, _askedAt, _runs) = (false, pauses ? Stopwatch.GetTimestamp() : 0, RunsBeforeAsking);
        Guard?.Forget();
    }

    private static Guard GuardAgainst(string obstacles, string name) =>
        new(name, $"select ('AsyncDb: a query cannot share a transaction, ' || pg_catalog.now())::pg_catalog.int4 from ({obstacles}) obstacle");

    // The offset and the cast keep the planner to the indexes of names.
    private static string NameObstacles(string names) => $"""
        select from pg_catalog.unnest({names}) word, lateral (select from pg_catalog.pg_class where relname = word
            and (relkind in ('v', 'f') or relrowsecurity or (relhassubclass and exists (select from pg_catalog.pg_foreign_table))) offset 0) found
        union all select from pg_catalog.pg_proc where proname = any ({names}) and oid::pg_catalog.int8 >= {Oid.FirstOfUsers}
        """;

    // Reading an argument runs the checks of any domain in its type.
    private static string ArgumentObstacles(string preparedName) => $"""
        select from pg_catalog.pg_prepared_statements s, pg_catalog.pg_type t where s.name = {Quoting.Literal(preparedName)}
            and t.oid = any (s.parameter_types::pg_catalog.oid[]) and t.oid >= {Oid.FirstOfUsers} and (typtype not in ('b', 'e') or typelem <> 0)
        """;

    private static string? NamesIn(SqlStatement query)
    {
        HashSet<string> found = [];
        var (hasDot, hasScalar) = (false, false);
        var words = query.FirstWord(SqlDialect.Postgres);
        for (var previous = words; words.Next(); previous = words)
        {
            var token = query.Text[words.Start..words.End];
            if (token == "." && previous.Kind is not (TokenKind.Word or TokenKind.Quoted))
            {
                // "(id).f" calls any function f.
                return null;
            }

            hasDot |= token == ".";
            hasScalar |= Scalars.Contains(token, StringComparer.OrdinalIgnoreCase);
            if (words.Kind is TokenKind.Word or TokenKind.Quoted)
            {
                found.Add(words.Kind == TokenKind.Quoted
                    ? token[1..^1].Replace("\"\"", "\"", StringComparison.Ordinal)
                    : string.Concat(token.Select(letter => char.IsAsciiLetterUpper(letter) ? char.ToLowerInvariant(letter) : letter)));
            }
        }

        return (hasDot && hasScalar) || found.Overlaps(TransactionTimes) || found.Overlaps(CatalogWatch.Tables) || StatementWords.LocksRows(query) ? null
            : $"array[{string.Join(',', found.Select(Quoting.Literal))}]::pg_catalog.name[]";
    }
}
