using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Transactions;

/// <summary>Batches and functions that several fixtures send.</summary>
internal static class Blocks
{
    public const string Insert = "insert into t(k) values (?)";

    public static StatementBatch Batch(params Statement[] steps)
    {
        var batch = new StatementBatch();
        Array.ForEach(steps, step => batch.Add(step));
        return batch;
    }

    public static string Add(int key) => $"insert into t(k) values ({key})";

    public static void RunAll(WorkerTransaction tx, params string[] statements) => Array.ForEach(statements, sql => tx.Exec(sql));

    /// <summary>Goes on after every error, and gives the number of them.</summary>
    public static int TryAll(WorkerTransaction tx, params string[] statements) => statements.Count(sql => ErrorOf(tx, sql) is not null);

    public static AsyncDbException ErrorOf(WorkerTransaction tx, Statement sql)
    {
        try
        {
            tx.Exec(sql);
            return null;
        }
        catch (AsyncDbException error)
        {
            return error;
        }
    }

    /// <summary>Sends the statements as a batch, or has a function run them.</summary>
    public static Task Whole(this IDbExecutor db, Form form, ScopeOptions options, params string[] statements) => form == Form.Batch
        ? db.ExecBatchAsync(options, Batch([.. statements.Select(sql => new Statement(sql))]))
        : db.FuncInTransactionAsync(options, RunAll, [.. statements]);

    public static Task Whole(this IDbExecutor db, Form form, params string[] statements) => db.Whole(form, new ScopeOptions(), statements);

    /// <summary>For a function: shows that it has come this far, and stays until the test lets it go.</summary>
    public static void StayUntilLetGo(string marker)
    {
        if (!File.Exists($"{marker}.go"))
        {
            File.Create(marker).Dispose();
            SpinWait.SpinUntil(() => File.Exists($"{marker}.go"), Wait.Limit);
        }
    }

    public static Task UntilReached(string marker) => Wait.Until(() => File.Exists(marker), "the function has come that far");

    public static void LetGo(string marker) => File.Create($"{marker}.go").Dispose();
}

public enum Form
{
    Batch,
    Function,
}
