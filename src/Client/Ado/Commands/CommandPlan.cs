using System.Collections.Concurrent;
using AsyncDb.Names;
using AsyncDb.Sql;

namespace AsyncDb.Ado.Commands;

/// <summary>What a command's text says about how to run it. Shared by all commands with that text.</summary>
internal sealed class CommandPlan
{
    private const int MaxPlans = 2048;
    private const int MaxRememberedText = 16 << 10;

    private static readonly ConcurrentDictionary<string, CommandPlan>[] Known = [new(), new(), new()];
    private static int _added;

    private CommandPlan(string sql, SqlDialect dialect)
    {
        Sql = sql;
        Script = SqlScript.Parse(sql, dialect, dialect == SqlDialect.Sqlite ? ArgumentStyle.Prefixed : ArgumentStyle.Named);
        OnlyReads = Array.TrueForAll(Script.Statements, statement => statement.Kind == StatementKind.Query);
        Need = Script.Statements.Aggregate(SessionNeed.None, (need, statement) => need | SessionNeeds.Of(statement, dialect));
        SuitsReader = OnlyReads || (Script.Statements is [{ Kind: StatementKind.Standalone }] && Need == SessionNeed.None);
        Need |= OnlyReads || dialect != SqlDialect.Sqlite ? SessionNeed.None : SessionNeed.Writes;
    }

    public string Sql { get; }

    public SqlScript Script { get; }

    public bool OnlyReads { get; }

    /// <summary>It need not wait for SQLite's writer. A reader hands back a pragma that turns out to write.</summary>
    public bool SuitsReader { get; }

    public SessionNeed Need { get; }

    /// <summary>A hint: its last result was too large for a preview.</summary>
    public bool WasLarge { get; set; }

    /// <summary>A hint: when it last took a snapshot, it read a table and was quick.</summary>
    public bool SuitsSnapshotGroup { get; set; }

    /// <summary>A query has run inside the loop over its rows. In a snapshot that is shared, such queries would wait for each other.</summary>
    public bool HasLoop { get; set; }

    /// <exception cref="InvalidOperationException">The placeholders cannot be tied to parameters.</exception>
    public static CommandPlan For(string sql, DriverKind driver)
    {
        var known = Known[(int)driver];
        if (known.TryGetValue(sql, out var plan))
        {
            return plan;
        }

        try
        {
            plan = new CommandPlan(sql, driver switch { DriverKind.Sqlite => SqlDialect.Sqlite, DriverKind.Postgres => SqlDialect.Postgres, _ => SqlDialect.Generic });
        }
        catch (RequestException refusal)
        {
            throw new InvalidOperationException(refusal.Message);
        }

        if (sql.Length <= MaxRememberedText)
        {
            if (Interlocked.Increment(ref _added) % MaxPlans == 0)
            {
                Array.ForEach(Known, plans => plans.Clear());
            }

            known[sql] = plan;
        }

        return plan;
    }
}
